package server

import "context"

// KMSConfig holds the flags of the KMS.
type KMSConfig struct{}

type kmsParts struct{}

func (s *Server) setUpKMS(context.Context) error { return nil }
