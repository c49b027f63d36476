//go:build interop

// Package interop tests csc against other projects' programs; `make interop` runs it.
package interop

import (
	"testing"

	"github.com/mcx-csc/csc/internal/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }
