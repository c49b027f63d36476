// Package session keeps the command line's log-in in a file that only its owner can read.
package session

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"github.com/rogpeppe/go-internal/lockedfile"
	"golang.org/x/oauth2"
)

// ErrNone means that nobody has logged in, and ErrEnded that the server no longer honours the log-in.
var (
	ErrNone  = errors.New("you are not logged in")
	ErrEnded = errors.New("your log-in has ended")
)

const (
	// clientID is the built-in public client that the command line logs in through.
	clientID = "mcptt_client"
	// margin is how long an access token must still last to be used.
	margin  = time.Minute
	timeout = 30 * time.Second
)

// Session is a log-in. Its tokens are only ever sent to its Server.
type Session struct {
	Server string `json:"server"`
	User   string `json:"user"`
	// How the server was reached. The files' paths are absolute.
	CAFile     string `json:"ca_file,omitempty"`
	ClientCert string `json:"client_cert,omitempty"`
	ClientKey  string `json:"client_key,omitempty"`
	Insecure   bool   `json:"insecure,omitempty"`

	RefreshToken string    `json:"refresh_token"`
	AccessToken  string    `json:"access_token,omitempty"`
	Expires      time.Time `json:"expires,omitzero"`
}

// File is the path at which a session is kept.
type File string

// Default returns the file in the user's configuration folder.
func Default() (File, error) {
	folder, err := os.UserConfigDir()
	return File(filepath.Join(folder, "csc", "session.json")), err
}

// Load returns the session, or [ErrNone].
func (f File) Load() (*Session, error) {
	content, err := os.ReadFile(string(f))
	if errors.Is(err, fs.ErrNotExist) || err == nil && len(content) == 0 {
		return nil, ErrNone
	} else if err != nil {
		return nil, err
	}
	s := &Session{}
	if json.Unmarshal(content, s) != nil || s.Server == "" || s.RefreshToken == "" {
		return nil, fmt.Errorf("%s was not written by csc login; move it away, or name another file with --session", f)
	}
	return s, nil
}

// Save replaces the file in one step.
func (f File) Save(s *Session) error {
	folder := filepath.Dir(string(f))
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return err
	}
	file, err := os.CreateTemp(folder, ".csc-session-") // with mode 0600
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	if err := errors.Join(json.NewEncoder(file).Encode(s), file.Sync(), file.Close()); err != nil {
		return err
	}
	return os.Rename(file.Name(), string(f))
}

// Remove forgets the session.
func (f File) Remove() error {
	_ = os.Remove(f.lock()) // there is none before the first refresh
	return os.Remove(string(f))
}

func (f File) lock() string { return string(f) + ".lock" }

func (s *Session) isFresh(refused string) bool {
	return s.AccessToken != refused && time.Until(s.Expires) > margin
}

// Token returns an access token for the server of s, other than the one that
// has been refused, if any. Commands that run at once take turns to refresh,
// since the server ends a log-in whose refresh token is used again.
func (f File) Token(ctx context.Context, s *Session, transport http.RoundTripper, refused string) (string, error) {
	if s.isFresh(refused) {
		return s.AccessToken, nil
	}
	unlock, err := lockedfile.MutexAt(f.lock()).Lock()
	if err != nil {
		return "", err
	}
	defer unlock()
	stored, err := f.Load()
	if err != nil {
		return "", err
	}
	if stored.Server != s.Server || stored.User != s.User {
		return "", ErrEnded
	}
	if *s = *stored; s.isFresh(refused) {
		return s.AccessToken, nil
	}
	// Giving up half-way would lose a refresh token that has been rotated.
	ctx = context.WithValue(context.WithoutCancel(ctx), oauth2.HTTPClient, httpClient(transport))
	token, err := s.oauth().TokenSource(ctx, &oauth2.Token{RefreshToken: s.RefreshToken}).Token()
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok && refusal.ErrorCode == "invalid_grant" {
		return "", ErrEnded
	} else if err != nil {
		return "", fmt.Errorf("renewing your log-in: %w", err)
	}
	s.keep(token)
	return s.AccessToken, f.Save(s)
}
