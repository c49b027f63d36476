package server

import "context"

func (s *Server) setUpAdministration(context.Context) error { return nil }
