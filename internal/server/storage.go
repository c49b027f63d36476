package server

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"

	"github.com/mcx-csc/csc/internal/postgres"
)

// Storage says where an installation's data is. The commands that work on the
// database itself take these flags too.
type Storage struct {
	DataDir     string `placeholder:"DIR" help:"The folder of the embedded PostgreSQL and the seal key. By default csc in the user's state folder."`
	DatabaseURL string `name:"database-url" placeholder:"URL" help:"Use this PostgreSQL instead of the embedded one. It may name several hosts."`
	SealKeyFile string `placeholder:"FILE" help:"The key under which secrets are stored, made on the first start. By default seal.key in --data-dir."`
}

// WithDefaults returns s with its folder and its key file named.
func (s Storage) WithDefaults() (Storage, error) {
	if s.DataDir == "" && (s.DatabaseURL == "" || s.SealKeyFile == "") {
		state, err := stateDir()
		if err != nil {
			return s, fmt.Errorf("name a folder with --data-dir: %w", err)
		}
		s.DataDir = filepath.Join(state, "csc")
	}
	if s.SealKeyFile == "" {
		s.SealKeyFile = filepath.Join(s.DataDir, "seal.key")
	}
	return s, nil
}

func stateDir() (string, error) {
	if dir := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(dir) {
		return dir, nil
	}
	if runtime.GOOS == "darwin" || runtime.GOOS == "windows" {
		return os.UserConfigDir()
	}
	home, err := os.UserHomeDir()
	return filepath.Join(home, ".local", "state"), err
}

// Reach returns the database's URL for a command that may run beside a server.
// If no server runs the embedded database, it does so until release is called.
func (s Storage) Reach(ctx context.Context) (url string, release func(), err error) {
	if s.DatabaseURL != "" {
		return s.DatabaseURL, func() {}, nil
	}
	if s, err = s.WithDefaults(); err != nil {
		return "", nil, err
	}
	embedded, err := postgres.Start(ctx, s.DataDir)
	if errors.Is(err, postgres.ErrInUse) {
		return postgres.RunningURL(s.DataDir), func() {}, nil
	}
	if err != nil {
		return "", nil, err
	}
	return embedded.URL, embedded.Stop, nil
}
