package seal

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/internal/db"
)

// Changed is the outcome of [Change].
type Changed struct {
	// Values counts the secrets that were sealed anew.
	Values int
	// OldFile holds the previous key, which earlier backups need.
	OldFile string
}

// Change replaces the key in a file by a new one, and seals everything that was
// under the old key anew. No node may be running, since it would go on sealing
// with the old key.
//
// The file holds both keys while the database changes, so a crash at any step
// leaves a file that opens everything, and Change can be run again.
func Change(ctx context.Context, d *db.DB, purpose Purpose, path string) (Changed, error) {
	if nodes, err := d.Nodes(ctx); err != nil {
		return Changed{}, err
	} else if nodes > 1 {
		return Changed{}, errors.New("a server is running on this database; stop every node first")
	}
	old, err := Load(ctx, d, purpose, path)
	if err != nil {
		return Changed{}, err
	}
	next := Generate()
	both := &Key{secrets: slices.Concat(next.secrets, old.secrets)}
	result := Changed{OldFile: fmt.Sprintf("%s.old-%x", path, old.secrets[0].id)}
	if err := errors.Join(old.writeFile(result.OldFile, os.Rename), both.writeFile(path, os.Rename)); err != nil {
		return Changed{}, err
	}
	err = d.Write(ctx, db.Actor{Name: db.System.Name, Route: db.RouteCommand}, func(tx *db.Tx) (err error) {
		tx.Audit(db.Event{Kind: db.KindKey, Subject: "seal key", Action: "change", Detail: string(purpose)})
		tx.Touch(db.Everything)
		result.Values, err = both.resealAll(ctx, tx)
		return err
	})
	if err != nil {
		return Changed{}, err
	}
	return result, next.writeFile(path, os.Rename)
}

func (k *Key) resealAll(ctx context.Context, tx *db.Tx) (total int, err error) {
	rows, err := tx.Query(ctx, `SELECT c.oid::regclass::text, quote_ident(a.attname)
		FROM pg_attribute a JOIN pg_class c ON c.oid = a.attrelid
		WHERE a.atttypid = 'sealed'::regtype AND c.relkind = 'r' AND NOT a.attisdropped ORDER BY 1, 2`)
	if err != nil {
		return 0, err
	}
	columns, err := pgx.CollectRows(rows, pgx.RowToStructByPos[struct{ Table, Name string }])
	if err != nil {
		return 0, err
	}
	for _, column := range columns {
		n, err := k.reseal(ctx, tx, column.Table, column.Name)
		if err != nil {
			return 0, fmt.Errorf("%s.%s: %w", column.Table, column.Name, err)
		}
		total += n
	}
	return total, nil
}

// reseal takes a table and a column that PostgreSQL itself has quoted.
func (k *Key) reseal(ctx context.Context, tx *db.Tx, table, column string) (int, error) {
	tx.Queue(`LOCK ` + table + ` IN EXCLUSIVE MODE`)
	rows, err := tx.Query(ctx, fmt.Sprintf(`SELECT DISTINCT %s::bytea FROM %s WHERE %[1]s IS NOT NULL`, column, table))
	if err != nil {
		return 0, err
	}
	values, err := pgx.CollectRows(rows, pgx.RowTo[[]byte])
	if err != nil {
		return 0, err
	}
	var before, after [][]byte
	for _, value := range values {
		label, plaintext, err := k.open(value)
		if errors.Is(err, ErrWrongKey) {
			continue // it belongs to the installation's other key
		}
		if err != nil {
			return 0, err
		}
		before, after = append(before, value), append(after, k.Seal(label, plaintext))
	}
	_, err = tx.Exec(ctx, fmt.Sprintf(`UPDATE %s t SET %s = v.after
		FROM unnest($1::bytea[], $2::bytea[]) v (before, after) WHERE t.%[2]s = v.before`, table, column), before, after)
	return len(before), err
}
