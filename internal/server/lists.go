package server

import "context"

func (s *Server) setUpLists(context.Context) error { return nil }
