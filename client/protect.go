package client

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/mcx-csc/csc/internal/mcbody"
	"github.com/mcx-csc/csc/internal/protect"
	"github.com/mcx-csc/csc/internal/subscriber"
)

func (r *Radio) protected() bool { return r.options.Protect || r.options.SPK != nil }

// protection returns that of one subscription, or nil.
func (r *Radio) protection(psi string) subscriber.Protection {
	if !r.protected() {
		return nil
	}
	return &protector{radio: r, psi: psi}
}

// protector gives each dialog of a subscription a CSK of its own
// (TS 33.180 §5.4), unless there is an SPK.
type protector struct {
	radio *Radio
	psi   string

	mu sync.Mutex
	// NOTIFYs of the dialog before may still be waiting to be opened.
	key, previous *protect.Key
}

func (p *protector) Protect(ctx context.Context, parts []mcbody.Part, first bool) ([]mcbody.Part, error) {
	var upload []mcbody.Part
	if first {
		key, parts, err := p.newKey(ctx)
		if err != nil {
			return nil, err
		}
		p.mu.Lock()
		p.key, p.previous, upload = key, p.key, parts
		p.mu.Unlock()
	}
	key, _ := p.keys()
	parts, err := key.Protect(parts)
	return append(parts, upload...), err
}

// newKey returns a key and the parts that carry it to the server.
func (p *protector) newKey(ctx context.Context) (*protect.Key, []mcbody.Part, error) {
	if spk := p.radio.options.SPK; spk != nil {
		key, err := protect.NewSPK(spk.ID, spk.Secret, p.radio.ID(), p.radio.gms.psi)
		return key, nil, err
	}
	now := time.Now()
	own, err := p.radio.KeySet(ctx, now)
	if errors.Is(err, ErrRevoked) {
		err = errors.Join(subscriber.ErrRejected, err)
	}
	if err != nil {
		return nil, nil, err
	}
	key, message, err := protect.NewCSK(own, own.Domain, p.psi, now, true)
	return key, []mcbody.Part{message}, err
}

func (p *protector) keys() (key, previous *protect.Key) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.key, p.previous
}

func (p *protector) Open(parts []mcbody.Part) ([]mcbody.Part, error) {
	key, previous := p.keys()
	opened, err := key.Open(parts)
	if err != nil && previous != nil {
		if opened, err := previous.Open(parts); err == nil {
			return opened, nil
		}
	}
	return opened, err
}
