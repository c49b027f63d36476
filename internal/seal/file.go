package seal

import (
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// A key file is text: comments, and one secret a line in base64, the newest first.
const fileHeading = "# The seal key of a csc installation. Its database and backups are useless without it.\n"

func readFile(path string) (*Key, error) {
	content, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	key := &Key{}
	for line := range strings.Lines(strings.TrimPrefix(string(content), "\uFEFF")) {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		b, err := base64.StdEncoding.DecodeString(line)
		if err != nil || len(b) != secretSize {
			return nil, fmt.Errorf("%s is not a seal key: a key is %d bytes in base64, on one line", path, secretSize)
		}
		key.secrets = append(key.secrets, newSecret(b))
	}
	if len(key.secrets) == 0 {
		return nil, fmt.Errorf("%s holds no seal key", path)
	}
	return key, nil
}

// readOrCreateFile lets nodes that share a path start at once: all get the first one's key.
func readOrCreateFile(path string) (*Key, error) {
	key, err := readFile(path)
	if !errors.Is(err, fs.ErrNotExist) {
		return key, err
	}
	if err := Generate().writeFile(path, os.Link); err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, fmt.Errorf("creating the seal key: %w", err)
	}
	return readFile(path)
}

// writeFile makes the file whole and durable under another name, and then has
// place give it its own.
func (k *Key) writeFile(path string, place func(from, to string) error) error {
	dir := filepath.Dir(path)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	draft, err := os.CreateTemp(dir, ".seal-key-") // mode 0600
	if err != nil {
		return err
	}
	defer os.Remove(draft.Name())
	content := fileHeading
	for _, s := range k.secrets {
		content += base64.StdEncoding.EncodeToString(s.bytes) + "\n"
	}
	_, err = draft.WriteString(content)
	if err := errors.Join(err, draft.Sync(), draft.Close()); err != nil {
		return err
	}
	if err := place(draft.Name(), path); err != nil {
		return err
	}
	if d, err := os.Open(dir); err == nil {
		_ = d.Sync() // not every system can sync a folder
		return d.Close()
	}
	return nil
}
