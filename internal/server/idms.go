package server

import (
	"context"

	"github.com/mcx-csc/csc/internal/db"
)

// IdMSConfig holds the flags of the IdMS.
type IdMSConfig struct{}

type idmsParts struct{}

func (s *Server) setUpIdMS(context.Context) error { return nil }

func (s *Server) demoIdMS(context.Context, *db.Tx) error { return nil }
