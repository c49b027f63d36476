package server

import (
	"context"
	"crypto/rand"
	"fmt"
	"strings"

	"github.com/mcx-csc/csc/internal/db"
)

// NewPassword returns a random password of 80 bits that is easy to type.
func NewPassword() string {
	text := strings.ToLower(rand.Text())
	return text[:4] + "-" + text[4:8] + "-" + text[8:12] + "-" + text[12:16]
}

// loadDemo loads the sample organisation, unless an earlier start has.
func (s *Server) loadDemo(ctx context.Context) error {
	if !s.Config.Demo {
		return nil
	}
	err := s.DB.Write(ctx, db.System, func(tx *db.Tx) error {
		if _, first, err := db.Fact(ctx, tx, "demo", "loaded"); err != nil || !first {
			return err
		}
		if s.madeUpDemoPassword {
			tx.AfterCommit(func() {
				s.Passwords = append(s.Passwords, Password{For: "the sample users", Secret: s.Config.DemoPassword})
			})
		}
		if err := s.demoIdMS(ctx, tx); err != nil {
			return err
		}
		return s.demoGMS(ctx, tx)
	})
	if err != nil {
		return fmt.Errorf("loading the sample organisation: %w", err)
	}
	return nil
}
