// Package migrations holds the database schema, as SQL files for goose.
//
// The files are append-only: one that has been released is never edited. csc
// applies them itself when it starts; other programs need not.
package migrations

import "embed"

// FS holds the migrations, named NNNN_subject.sql.
//
//go:embed *.sql
var FS embed.FS
