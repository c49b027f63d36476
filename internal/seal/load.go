package seal

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/internal/db"
)

// Purpose names one of an installation's seal keys.
type Purpose string

// The purposes.
const (
	// Main seals everything that has no key of its own.
	Main Purpose = "main"
	// KMS seals the master secrets. It may be the same key as Main.
	KMS Purpose = "kms"
)

func (p Purpose) label() string { return "check " + string(p) }

// Load reads a key file and proves that it belongs to this database. If the
// database has no key for that purpose yet, the file is created if need be and
// becomes that key.
func Load(ctx context.Context, q db.Querier, purpose Purpose, path string) (*Key, error) {
	var check []byte
	err := q.QueryRow(ctx, `SELECT value FROM seal_checks WHERE name = $1`, string(purpose)).Scan(&check)
	if errors.Is(err, pgx.ErrNoRows) {
		key, err := readOrCreateFile(path)
		if err != nil {
			return nil, err
		}
		_, err = q.Exec(ctx, `INSERT INTO seal_checks VALUES ($1, $2) ON CONFLICT DO NOTHING`,
			string(purpose), key.Seal(purpose.label(), nil))
		if err != nil {
			return nil, err
		}
		return Load(ctx, q, purpose, path) // another node may have come first
	}
	if err != nil {
		return nil, err
	}
	key, err := readFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("the database's secrets are sealed, and the seal key %s is missing: "+
			"copy it from the node that started first, or from where you keep it safe", path)
	}
	if err != nil {
		return nil, err
	}
	if _, err := key.Open(purpose.label(), check); err != nil {
		return nil, fmt.Errorf("%s is not this database's seal key: %w", path, errors.Unwrap(err))
	}
	return key, nil
}
