package server

import "context"

// CMSConfig holds the flags of the CMS.
type CMSConfig struct{}

type cmsParts struct{}

func (s *Server) setUpCMS(context.Context) error { return nil }
