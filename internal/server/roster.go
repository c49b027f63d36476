package server

import "github.com/mcx-csc/csc/internal/roster"

func (s *Server) setUpRoster() {
	roster.New(roster.Config{
		DB: s.DB, IdMS: s.IdMS, GMS: s.GMS, CMS: s.CMS, Domain: s.Config.Domain, Hashes: s.Config.IdMS.PasswordHashes,
	}).AddRoutes(s.API)
}
