package server

import (
	"fmt"

	"github.com/mcx-csc/csc/internal/console"
)

func (s *Server) setUpConsole() error {
	if !s.Config.serves(ServeAdmin) {
		return nil
	}
	c, err := console.New(console.Config{
		PublicURL: s.Config.PublicURL, Domain: s.Config.Domain,
		API: s.API, IdMS: s.IdMS.Handler(), DB: s.DB, Seal: s.SealKey, Log: s.Log, Now: s.Config.Now,
	})
	if err != nil {
		return fmt.Errorf("setting up the console: %w", err)
	}
	s.handle("console", "", c)
	s.jobs = append(s.jobs, c.Job())
	return nil
}
