package server

import "context"

func (s *Server) setUpAdministration(context.Context) error {
	s.setUpRoster()
	return s.setUpConsole()
}
