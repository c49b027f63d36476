package server

import "context"

// SIPConfig holds the flags of the notifier.
type SIPConfig struct {
	SIP string `name:"sip" default:"127.0.0.1:5060" help:"Where SIP listens, on UDP and TCP."`
}

type sipParts struct {
	// SIPAddr is where this machine reaches the notifier.
	SIPAddr string
}

func (s *Server) setUpSIP(context.Context) error { return nil }
