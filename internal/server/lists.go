package server

import (
	"context"

	"github.com/mcx-csc/csc/internal/lists"
)

// setUpLists adds the usages that are neither the GMS's nor the CMS's.
func (s *Server) setUpLists(context.Context) error {
	usage := lists.New(s.Store)
	s.Root.Add(usage)
	s.Root.Add(lists.Directory{Root: s.Root})
	s.userHooks = append(s.userHooks, usage.FollowUser)
	return nil
}
