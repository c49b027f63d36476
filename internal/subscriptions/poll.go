package subscriptions

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"slices"
	"sync"
	"time"

	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/notify"
)

// Only a dialog's holder knows what its subscriber has acknowledged, so whoever
// wants to know asks. Questions and answers travel as topics. A question thus
// reaches each node after every change that was committed before it.

// pollPatience is how long a node has to answer.
const pollPatience = 3 * time.Second

type question struct {
	ID    string `json:"id"`
	Asker int64  `json:"asker"`
	// Flush asks a node to store its deliveries and ends.
	Flush bool `json:"flush,omitempty"`
	// Count asks for one [notify.Count] for each set of documents.
	Count [][]xcap.Key `json:"count,omitempty"`
}

type answer struct {
	ID     string         `json:"id"`
	Node   int64          `json:"node"`
	Counts []notify.Count `json:"counts,omitempty"`
}

// polls are this node's open questions.
type polls struct{ open sync.Map } // of chan answer, by ID

func (p *polls) deliver(message string) {
	var a answer
	if json.Unmarshal([]byte(message), &a) != nil {
		return
	}
	if answers, ok := p.open.Load(a.ID); ok {
		select {
		case answers.(chan answer) <- a:
		default:
		}
	}
}

// ask returns the answers of the nodes that serve SIP, and how many gave none.
func (s *Service) ask(ctx context.Context, q question) (answers []answer, silent int, err error) {
	q.ID, q.Asker = rand.Text(), s.node
	var others []int64
	if err := s.config.DB.QueryRow(ctx, `SELECT ARRAY(SELECT id FROM sip_nodes WHERE lease_until > now() AND id <> $1)`, s.node).Scan(&others); err != nil {
		return nil, 0, err
	}
	incoming := make(chan answer, len(others)+8) // a node may join meanwhile
	if len(others) > 0 {
		s.polls.open.Store(q.ID, incoming)
		defer s.polls.open.Delete(q.ID)
		if err := publish(ctx, s.config.DB, topicAsk, q); err != nil {
			return nil, 0, err
		}
	}
	if s.notifier != nil {
		own, err := s.answer(ctx, q)
		if err != nil {
			return nil, 0, err
		}
		answers = append(answers, own)
	}
	for deadline := time.After(pollPatience); len(others) > 0; {
		select {
		case a := <-incoming:
			answers = append(answers, a)
			others = slices.DeleteFunc(others, func(node int64) bool { return node == a.Node })
		case <-deadline:
			return answers, len(others), nil
		case <-ctx.Done():
			return nil, 0, ctx.Err()
		}
	}
	return answers, 0, nil
}

func (s *Service) answer(ctx context.Context, q question) (answer, error) {
	a := answer{ID: q.ID, Node: s.node}
	for _, keys := range q.Count {
		a.Counts = append(a.Counts, s.notifier.Count(ctx, keys...))
	}
	if q.Flush {
		return a, s.store.flush(ctx, true)
	}
	return a, nil
}

// reply answers another node.
func (s *Service) reply(message string) {
	var q question
	if json.Unmarshal([]byte(message), &q) != nil || q.Asker == s.node {
		return
	}
	s.attempt("answer another node", statementTimeout, func(ctx context.Context) error {
		a, err := s.answer(ctx, q)
		if err != nil {
			return err
		}
		return publish(ctx, s.config.DB, topicAnswer, a)
	})
}

func publish[M question | answer](ctx context.Context, d *db.DB, kind string, message M) error {
	text, err := json.Marshal(message)
	if err != nil {
		return err
	}
	return d.Write(ctx, db.System, func(tx *db.Tx) error {
		tx.Queue(`SET LOCAL synchronous_commit = off`)
		tx.Touch(kind + ":" + string(text))
		return nil
	})
}
