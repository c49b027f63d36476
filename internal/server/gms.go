package server

import (
	"context"

	"github.com/mcx-csc/csc/internal/db"
)

// GMSConfig holds the flags of the GMS.
type GMSConfig struct{}

type gmsParts struct{}

func (s *Server) setUpGMS(context.Context) error { return nil }

func (s *Server) demoGMS(context.Context, *db.Tx) error { return nil }
