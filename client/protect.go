package client

import (
	"context"
	"errors"

	"github.com/mcx-csc/csc/internal/mcbody"
	"github.com/mcx-csc/csc/internal/subscriber"
)

func (r *Radio) protected() bool { return r.options.Protect || r.options.SPK != nil }

// protection returns that of one subscription, or nil.
func (r *Radio) protection(string) subscriber.Protection {
	if !r.protected() {
		return nil
	}
	return unsupported{}
}

// unsupported keeps a radio that asks for protection from subscribing in clear.
type unsupported struct{}

func (unsupported) Protect(context.Context, []mcbody.Part, bool) ([]mcbody.Part, error) {
	return nil, errors.ErrUnsupported
}

func (unsupported) Open([]mcbody.Part) ([]mcbody.Part, error) { return nil, errors.ErrUnsupported }
