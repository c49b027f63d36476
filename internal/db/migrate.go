package db

import (
	"context"
	"fmt"
	"math"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"
	"github.com/pressly/goose/v3/lock"

	"github.com/mcx-csc/csc/migrations"
)

// latest stands for the newest schema version.
const latest = math.MaxInt64

// MigrateTo brings a database to exactly one version of the schema, for a restore.
func MigrateTo(ctx context.Context, url string, version int64) error {
	config, err := parseURL(url)
	if err != nil {
		return err
	}
	pool, err := pgxpool.NewWithConfig(ctx, config)
	if err != nil {
		return err
	}
	defer pool.Close()
	return migrate(ctx, pool, version)
}

// migrate applies the missing migrations. Nodes that start together take turns.
func migrate(ctx context.Context, pool *pgxpool.Pool, target int64) error {
	var version int
	var encoding string
	err := pool.QueryRow(ctx, `SELECT current_setting('server_version_num')::int, current_setting('server_encoding')`).Scan(&version, &encoding)
	switch {
	case err != nil:
		return fmt.Errorf("connecting to the database: %w", err)
	case version < 13_0000:
		return fmt.Errorf("the database is PostgreSQL %d; csc needs 13 or later", version/1_0000)
	case encoding != "UTF8":
		return fmt.Errorf("the database's encoding is %s; create it with ENCODING 'UTF8'", encoding)
	}

	locker, err := lock.NewPostgresSessionLocker(lock.WithLockTimeout(1, 600))
	if err != nil {
		return err
	}
	provider, err := goose.NewProvider(goose.DialectPostgres, stdlib.OpenDBFromPool(pool), migrations.FS,
		goose.WithSessionLocker(locker))
	if err != nil {
		return err
	}
	defer provider.Close()
	if _, err := provider.UpTo(ctx, target); err != nil {
		return fmt.Errorf("migrating the database: %w", err)
	}
	stored, known, err := provider.GetVersions(ctx)
	if err != nil {
		return fmt.Errorf("reading the database's version: %w", err)
	}
	switch {
	case stored > known:
		return fmt.Errorf("the database has schema version %d, and this csc knows only %d: run a newer csc", stored, known)
	case target == latest || stored == target:
		return nil
	case target > known:
		return fmt.Errorf("the data has schema version %d, and this csc knows only %d: run a newer csc", target, known)
	}
	return fmt.Errorf("the database already has schema version %d, and the data needs %d: use an empty database", stored, target)
}
