package main

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
	"github.com/pelletier/go-toml/v2"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// configFile is the flag --config.
type configFile string

// BeforeResolve loads the file that the flag or CSC_CONFIG names.
func (commands) BeforeResolve(app *kong.Kong, ctx *kong.Context) error {
	for _, flag := range app.Model.Flags {
		if path, ok := ctx.FlagValue(flag).(configFile); ok && path != "" {
			settings, err := readSettings(string(path), flagNames(app.Model.Node))
			if err != nil {
				return fmt.Errorf("%s: %w", path, err)
			}
			ctx.AddResolver(kong.ResolverFunc(settings.resolve))
		}
	}
	return nil
}

func flagNames(node *kong.Node) (names []string) {
	for _, flag := range node.Flags {
		names = append(names, flag.Name)
	}
	for _, child := range node.Children {
		names = append(names, flagNames(child)...)
	}
	return names
}

// settings are a file's values by flag name, as they would be typed.
type settings map[string]string

func readSettings(path string, known []string) (settings, error) {
	content, err := os.ReadFile(path)
	if err != nil {
		return nil, errors.Unwrap(err)
	}
	// Windows editors write a byte order mark, and PowerShell UTF-16.
	if content, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), content); err != nil {
		return nil, err
	}
	var values map[string]any
	if err := toml.Unmarshal(content, &values); err != nil {
		if syntax, ok := errors.AsType[*toml.DecodeError](err); ok {
			line, _ := syntax.Position()
			return nil, fmt.Errorf("line %d: %w", line, err)
		}
		return nil, err
	}
	found := settings{}
	for _, key := range slices.Sorted(maps.Keys(values)) {
		name := strings.ReplaceAll(key, "_", "-")
		if _, twice := found[name]; twice {
			return nil, fmt.Errorf("%s is set twice", name)
		}
		if !slices.Contains(known, name) || name == "config" || name == "help" {
			return nil, fmt.Errorf("unknown key %q; the keys are the names of flags, such as public-url", key)
		}
		switch value := values[key].(type) {
		case map[string]any:
			return nil, fmt.Errorf("%s takes a value, not a table", key)
		case []any:
			items := make([]string, len(value))
			for i, item := range value {
				items[i] = fmt.Sprint(item)
			}
			found[name] = kong.JoinEscaped(items, ',')
		default:
			found[name] = fmt.Sprint(value)
		}
	}
	return found, nil
}

// resolve yields to the environment, which kong would let a resolver override.
func (s settings) resolve(_ *kong.Context, _ *kong.Path, flag *kong.Flag) (any, error) {
	value, set := s[flag.Name]
	inEnvironment := slices.ContainsFunc(flag.Envs, func(name string) bool { _, ok := os.LookupEnv(name); return ok })
	if !set || inEnvironment {
		return nil, nil
	}
	return value, nil
}
