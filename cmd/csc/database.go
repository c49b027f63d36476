package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/mcx-csc/csc/internal/backup"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/seal"
	"github.com/mcx-csc/csc/internal/server"
)

// storageFlags are those of the commands that work on the database itself.
type storageFlags struct {
	server.Storage `embed:""`
}

// existing returns the URL of a database that a server has used, and fills in the defaults.
func (f *storageFlags) existing(ctx context.Context) (url string, release func(), err error) {
	if f.Storage, err = f.WithDefaults(); err != nil {
		return "", nil, err
	}
	if _, err := os.Stat(filepath.Join(f.DataDir, "postgres")); err != nil && f.DatabaseURL == "" {
		return "", nil, fmt.Errorf("there is no database in %s; name yours with --data-dir or --database-url", f.DataDir)
	}
	return f.Reach(ctx)
}

// withDatabase runs work on an existing database, whose schema is brought up to date.
func (f *storageFlags) withDatabase(ctx context.Context, work func(*db.DB) error) error {
	url, release, err := f.existing(ctx)
	if err != nil {
		return err
	}
	defer release()
	d, err := db.Open(ctx, url, slog.New(slog.DiscardHandler))
	if err != nil {
		return err
	}
	defer d.Close()
	return work(d)
}

type backupCommand struct {
	File string `arg:"" help:"The file to write. It must not exist."`
	storageFlags
}

func (backupCommand) Help() string {
	return `The backup does not hold the seal key, and is useless without it.

Example:

    csc backup monday.cscbackup`
}

func (c *backupCommand) Run(ctx context.Context) error {
	url, release, err := c.existing(ctx)
	if err != nil {
		return err
	}
	defer release()
	file, err := os.OpenFile(c.File, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	manifest, err := backup.Write(ctx, url, file)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return errors.Join(err, os.Remove(c.File))
	}
	fmt.Printf("Wrote %d rows to %s.\nA restore also needs the seal key (%s), which is not in the backup. Keep it somewhere else.\n",
		manifest.Rows(), c.File, c.SealKeyFile)
	return nil
}

type restoreCommand struct {
	File string `arg:"" help:"A file that csc backup wrote, with this or an earlier version."`
	storageFlags
}

func (restoreCommand) Help() string {
	return `Nothing is overwritten: the data folder or the database must be new. Put the seal key in place before starting the server.

Example:

    csc restore monday.cscbackup --data-dir /var/lib/csc`
}

func (c *restoreCommand) Run(ctx context.Context) (err error) {
	archive, err := backup.Open(c.File)
	if err != nil {
		return err
	}
	defer archive.Close()
	if c.Storage, err = c.WithDefaults(); err != nil {
		return err
	}
	url, release, err := c.Reach(ctx)
	if err != nil {
		return err
	}
	defer release()
	if err := archive.Restore(ctx, url); err != nil {
		return err
	}
	fmt.Printf("Restored %d rows, as they were at %s.\n", archive.Rows(), archive.Created.Format("2006-01-02 15:04:05 MST"))
	return c.withDatabase(ctx, func(d *db.DB) error {
		if _, err := seal.Load(ctx, d, seal.Main, c.SealKeyFile); err != nil {
			fmt.Printf("The server cannot start yet: %v.\n", err)
		}
		return nil
	})
}

type sealKeyCommand struct {
	Change changeSealKeyCommand `cmd:"" help:"Make a new seal key and seal every secret under it. Stop all nodes first."`
}

type changeSealKeyCommand struct {
	KMS bool `name:"kms" help:"--seal-key-file is the KMS's own key, not the main one."`
	storageFlags
}

func (c *changeSealKeyCommand) Run(ctx context.Context) error {
	purpose := seal.Main
	if c.KMS {
		purpose = seal.KMS
	}
	return c.withDatabase(ctx, func(d *db.DB) error {
		changed, err := seal.Change(ctx, d, purpose, c.SealKeyFile)
		if err == nil {
			fmt.Printf("Sealed %d secrets under the new key in %s. Copy it to every node.\nEarlier backups need the old key, now in %s.\n",
				changed.Values, c.SealKeyFile, changed.OldFile)
		}
		return err
	})
}
