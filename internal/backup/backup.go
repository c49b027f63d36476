// Package backup copies a whole database to a file and back. It needs no
// PostgreSQL program, so a backup also moves data between major versions.
//
// A backup is a stored format: a ZIP archive with manifest.json and, for each
// table, tables/NAME in the text format of COPY. Secrets stay sealed.
package backup

import (
	"archive/zip"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/internal/db"
)

const (
	format       = 1
	manifestName = "manifest.json"
	tablesDir    = "tables/"
)

// Manifest says what a backup holds.
type Manifest struct {
	Format  int       `json:"format"`
	Schema  int64     `json:"schema"`
	Created time.Time `json:"created"`
	// Tables come after those that they refer to.
	Tables    []Table    `json:"tables"`
	Sequences []Sequence `json:"sequences"`
}

// Table is one table of a backup.
type Table struct {
	Name    string   `json:"name"`
	Columns []string `json:"columns"`
	Rows    int64    `json:"rows"`

	refersTo []string
}

// Sequence is a counter and the last value that it gave.
type Sequence struct {
	Name string `json:"name"`
	Last int64  `json:"last"`
}

// Rows counts the rows of all tables.
func (m *Manifest) Rows() (n int64) {
	for _, t := range m.Tables {
		n += t.Rows
	}
	return n
}

func (t *Table) target() string {
	columns := make([]string, len(t.Columns))
	for i, column := range t.Columns {
		columns[i] = pgx.Identifier{column}.Sanitize()
	}
	return pgx.Identifier{t.Name}.Sanitize() + " (" + strings.Join(columns, ", ") + ")"
}

// Write backs up the database at url as of one moment. It blocks no writer,
// and leaves the schema at the version that it has.
func Write(ctx context.Context, url string, w io.Writer) (*Manifest, error) {
	conn, err := db.Connect(ctx, url)
	if err != nil {
		return nil, err
	}
	defer conn.Close(ctx)
	if used, err := inUse(ctx, conn); err != nil {
		return nil, err
	} else if !used {
		return nil, errors.New("no csc server has used this database")
	}
	_, err = conn.Exec(ctx, `BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL DateStyle = ISO; SET LOCAL IntervalStyle = postgres`)
	if err != nil {
		return nil, err
	}
	m, err := describe(ctx, conn)
	if err != nil {
		return nil, err
	}
	archive := zip.NewWriter(w)
	create := func(name string) (io.Writer, error) {
		return archive.CreateHeader(&zip.FileHeader{Name: name, Method: zip.Deflate, Modified: m.Created})
	}
	for i, table := range m.Tables {
		entry, err := create(tablesDir + table.Name)
		if err != nil {
			return nil, err
		}
		tag, err := conn.PgConn().CopyTo(ctx, entry, `COPY `+table.target()+` TO STDOUT`)
		if err != nil {
			return nil, fmt.Errorf("copying %s: %w", table.Name, err)
		}
		m.Tables[i].Rows = tag.RowsAffected()
	}
	entry, err := create(manifestName)
	if err != nil {
		return nil, err
	}
	return m, errors.Join(json.NewEncoder(entry).Encode(m), archive.Close())
}

// inUse reports whether a server has ever started on the database.
func inUse(ctx context.Context, conn *pgx.Conn) (used bool, err error) {
	if err = conn.QueryRow(ctx, `SELECT to_regclass('installation') IS NOT NULL`).Scan(&used); err == nil && used {
		err = conn.QueryRow(ctx, `SELECT EXISTS (SELECT FROM installation)`).Scan(&used)
	}
	return used, err
}

func describe(ctx context.Context, conn *pgx.Conn) (*Manifest, error) {
	m := &Manifest{Format: format}
	if err := conn.QueryRow(ctx, `SELECT max(version_id), now() FROM goose_db_version`).Scan(&m.Schema, &m.Created); err != nil {
		return nil, err
	}
	// The table "changes" holds transaction IDs, which mean nothing elsewhere.
	rows, _ := conn.Query(ctx, `SELECT c.relname::text,
			ARRAY(SELECT attname::text FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0
				AND NOT attisdropped AND attgenerated = '' ORDER BY attnum),
			ARRAY(SELECT r.relname::text FROM pg_constraint k JOIN pg_class r ON r.oid = k.confrelid
				WHERE k.conrelid = c.oid AND r.oid <> c.oid)
		FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
		WHERE c.relkind = 'r' AND n.nspname = current_schema() AND c.relname NOT IN ('goose_db_version', 'changes') ORDER BY 1`)
	tables, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) (t Table, err error) {
		err = row.Scan(&t.Name, &t.Columns, &t.refersTo)
		return t, err
	})
	if err != nil {
		return nil, err
	}
	if m.Tables, err = referredFirst(tables); err != nil {
		return nil, err
	}
	// Sequences know no snapshot, so these values are at least those of the rows.
	rows, _ = conn.Query(ctx, `SELECT sequencename::text, last_value FROM pg_sequences
		WHERE schemaname = current_schema() AND last_value IS NOT NULL AND sequencename NOT LIKE 'goose%' ORDER BY 1`)
	m.Sequences, err = pgx.CollectRows(rows, pgx.RowToStructByPos[Sequence])
	return m, err
}

func referredFirst(tables []Table) (sorted []Table, err error) {
	waiting := func(name string) bool {
		return slices.ContainsFunc(tables, func(t Table) bool { return t.Name == name })
	}
	for len(tables) > 0 {
		i := slices.IndexFunc(tables, func(t Table) bool { return !slices.ContainsFunc(t.refersTo, waiting) })
		if i < 0 {
			return nil, fmt.Errorf("the table %s refers to itself through others", tables[0].Name)
		}
		sorted = append(sorted, tables[i])
		tables = slices.Delete(tables, i, i+1)
	}
	return sorted, nil
}
