package bench

import (
	"context"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/mcx-csc/csc/internal/apiclient"
	"github.com/mcx-csc/csc/kms/mikey"
	"github.com/mcx-csc/csc/xcap/diff"
)

// Spread is how quickly changes reached the members of a group.
type Spread struct {
	// Rounds are the times from a change's request until the server had every
	// acknowledgement, and Limits those of the bare work in between.
	Rounds, Limits Samples
	// Members are the times until each member had answered, in all rounds.
	Members Samples
	// CPU is that of all rounds.
	CPU CPU
}

// spread measures rounds of a change. after checks a round's NOTIFYs, and then measures the limit.
func (a *audience) spread(ctx context.Context, rounds int, change func(round int) error,
	after func(round int, bodies [][]byte) (time.Duration, error)) (s Spread, err error) {
	err = a.profiled(ctx, func() error {
		for round := range rounds {
			a.show("measuring", round, rounds)
			if err := rest(ctx); err != nil {
				return err
			}
			var bodies [][]byte
			cpu, err := a.meter(ctx, func() (err error) {
				var delays Samples
				began := time.Now()
				if bodies, delays, err = a.tell(ctx, func() error { return change(round) }); err == nil {
					err = a.settle(ctx, len(bodies))
				}
				s.Rounds, s.Members = append(s.Rounds, time.Since(began)), append(s.Members, delays...)
				return err
			})
			if err != nil {
				return err
			}
			limit, err := after(round, bodies)
			if err != nil {
				return err
			}
			s.Limits, s.CPU = append(s.Limits, limit), s.CPU.plus(cpu)
		}
		return nil
	})
	return s, err
}

func inOneGroup(int) []string { return []string{groupID(0)} }

// FanOut renames a group whose members have all subscribed. The
// limit is as many bare sipgo transactions with the same body.
func (l *Lab) FanOut(ctx context.Context, members, rounds int) (Spread, error) {
	in, err := l.install(ctx, members, inOneGroup)
	if err != nil {
		return Spread{}, err
	}
	defer in.remove()
	a, err := in.gather(ctx, groupID(0), members)
	if err != nil {
		return Spread{}, err
	}
	name := func(round int) string { return "Incident " + strconv.Itoa(round) }
	return a.spread(ctx, rounds, func(round int) error {
		return in.rename(ctx, a.group, name(round))
	}, func(round int, bodies [][]byte) (time.Duration, error) {
		for i, body := range bodies {
			if _, err := patchWith(body, name(round)); err != nil {
				return 0, fmt.Errorf("%s: %w", username(i), err)
			}
		}
		return call[time.Duration](ctx, in, "SendBare", BareLoad{in.core.addresses(), members, bodies[0]})
	})
}

// patchWith returns the patch in a NOTIFY's body, which must bring this text.
func patchWith(body []byte, text string) (*diff.Patch, error) {
	report, err := diff.Parse(body)
	if err != nil {
		return nil, err
	}
	if len(report.Changes) != 1 || report.Changes[0].Patch == nil || !strings.Contains(string(body), text) {
		return nil, fmt.Errorf("the NOTIFY is no patch with %q: %.2000s", text, body)
	}
	return report.Changes[0].Patch, nil
}

// Rekey expels a member from a group, so that all the others need a new key. The
// limit is as many encapsulations and signatures on all cores.
func (l *Lab) Rekey(ctx context.Context, members, rounds int) (Spread, error) {
	in, err := l.install(ctx, members+rounds, inOneGroup)
	if err != nil {
		return Spread{}, err
	}
	defer in.remove()
	a, err := in.gather(ctx, groupID(0), members)
	if err != nil {
		return Spread{}, err
	}
	bare, err := newBareKeys(ctx)
	if err != nil {
		return Spread{}, err
	}
	receivers := map[int]*mikey.KeySet{}
	for i := 0; i < members; i += openedOneIn {
		if receivers[i], err = in.keySet(ctx, &http.Client{Transport: in.adminConns}, a.tokens[i].Access, userID(i)); err != nil {
			return Spread{}, err
		}
	}
	opened := map[mikey.KeyID]int{} // the round in which each key came
	return a.spread(ctx, rounds, func(round int) error {
		return apiclient.Delete(ctx, in.admin, apiclient.Path("groups", a.group, "members", userID(members+round)))
	}, func(round int, bodies [][]byte) (time.Duration, error) {
		for i, body := range bodies {
			messages, err := keyMessages(body)
			if err != nil || len(messages) != 1 {
				return 0, fmt.Errorf("the NOTIFY of %s does not hold one key: %.2000s", username(i), body)
			}
			if receivers[i] != nil {
				key, err := in.open(messages[0], receivers[i])
				if err != nil {
					return 0, err
				}
				if _, known := opened[key.ID()]; !known {
					opened[key.ID()] = round
				}
				if len(opened) != round+1 || opened[key.ID()] != round {
					return 0, fmt.Errorf("%s was not sent the group's new key", username(i))
				}
			}
		}
		return onAllCores(ctx, members, bare.deliverKey)
	})
}
