// Package e2e tests whole servers through their public interfaces.
package e2e

import (
	"testing"

	"github.com/mcx-csc/csc/internal/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }
