package backup

import (
	"archive/zip"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/internal/db"
)

const maxManifest = 1 << 20

// Archive is a backup that is open for reading.
type Archive struct {
	Manifest
	files *zip.ReadCloser
}

// Open reads a backup's manifest.
func Open(path string) (*Archive, error) {
	files, err := zip.OpenReader(path)
	if errors.Is(err, zip.ErrFormat) {
		return nil, fmt.Errorf("%s is not a csc backup, or is cut short", path)
	} else if err != nil {
		return nil, err
	}
	a := &Archive{files: files}
	if err := a.readManifest(); err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", path, err), a.Close())
	}
	return a, nil
}

func (a *Archive) readManifest() error {
	entry, err := a.files.Open(manifestName)
	if err != nil {
		return errors.New("this is not a csc backup")
	}
	defer entry.Close()
	content, err := io.ReadAll(io.LimitReader(entry, maxManifest))
	if err == nil {
		err = json.Unmarshal(content, &a.Manifest)
	}
	if err == nil && a.Format != format {
		return fmt.Errorf("the backup has format %d, and this csc knows only %d: run a newer csc", a.Format, format)
	}
	return err
}

// Close closes the file.
func (a *Archive) Close() error { return a.files.Close() }

// Restore loads the backup into an empty database, whole or not at all. The
// schema is left at the backup's version; [db.Open] brings it up to date.
func (a *Archive) Restore(ctx context.Context, url string) error {
	conn, err := db.Connect(ctx, url)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	if err := refuseUsed(ctx, conn); err != nil {
		return err
	}
	if err := db.MigrateTo(ctx, url, a.Schema); err != nil {
		return err
	}
	err = pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error {
		// A server that starts meanwhile waits here, or is seen.
		if _, err := tx.Exec(ctx, `LOCK installation, seal_checks`); err != nil {
			return err
		}
		if err := refuseUsed(ctx, conn); err != nil {
			return err
		}
		return a.load(ctx, conn)
	})
	if err == nil {
		_, err = conn.Exec(ctx, `ANALYZE`)
	}
	return err
}

func refuseUsed(ctx context.Context, conn *pgx.Conn) error {
	used, err := inUse(ctx, conn)
	if used {
		return errors.New("the database already holds an installation; restore into a new data folder or an empty database")
	}
	return err
}

func (a *Archive) load(ctx context.Context, conn *pgx.Conn) error {
	for _, table := range a.Tables {
		if err := a.loadTable(ctx, conn, table); err != nil {
			return fmt.Errorf("restoring %s: %w", table.Name, err)
		}
	}
	for _, s := range a.Sequences {
		if _, err := conn.Exec(ctx, `SELECT setval(quote_ident($1), $2)`, s.Name, s.Last); err != nil {
			return err
		}
	}
	return nil
}

func (a *Archive) loadTable(ctx context.Context, conn *pgx.Conn, table Table) error {
	entry, err := a.files.Open(tablesDir + table.Name)
	if err != nil {
		return err
	}
	defer entry.Close()
	// A migration may have put in rows that the backup has too.
	if _, err := conn.Exec(ctx, `DELETE FROM `+pgx.Identifier{table.Name}.Sanitize()); err != nil {
		return err
	}
	tag, err := conn.PgConn().CopyFrom(ctx, entry, `COPY `+table.target()+` FROM STDIN`)
	if err == nil && tag.RowsAffected() != table.Rows {
		return fmt.Errorf("found %d of its %d rows", tag.RowsAffected(), table.Rows)
	}
	return err
}
