package server

import (
	"context"

	"github.com/mcx-csc/csc/internal/documents"
	"github.com/mcx-csc/csc/internal/lists"
)

// setUpLists adds the usages that are neither the GMS's nor the CMS's, and
// the routes that reach the documents of all.
func (s *Server) setUpLists(context.Context) error {
	usage := lists.New(s.Store)
	s.Root.Add(usage)
	s.Root.Add(lists.Directory{Root: s.Root})
	s.userHooks = append(s.userHooks, usage.FollowUser)
	(&documents.Service{Root: s.Root, Store: s.Store, MaxDocument: s.Config.MaxBody}).Register(s.API)
	return nil
}
