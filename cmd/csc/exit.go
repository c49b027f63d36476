package main

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/session"
	"github.com/mcx-csc/csc/internal/terminal"
)

// The exit codes of the commands that use the API, beside exitFailure and exitUsage.
const (
	exitDenied      = 3
	exitNotFound    = 4
	exitRefused     = 5
	exitUnavailable = 6
)

const exitHelp = `Exit codes: 0 done; 1 another failure; 2 wrong usage; 3 not logged in or not allowed; 4 not found; ` +
	`5 refused as invalid or in conflict; 6 the server is away or busy, so try again.`

// exitError is an error with its exit code.
type exitError struct {
	code int
	error
}

func (e *exitError) ExitCode() int { return e.code }

func (e *exitError) Unwrap() error { return e.error }

func usageErrorf(format string, args ...any) error {
	return &exitError{exitUsage, fmt.Errorf(format, args...)}
}

// explain gives an error of the API its exit code, and its words for a terminal.
func explain(err error) error {
	for _, out := range []error{session.ErrNone, session.ErrEnded} {
		if errors.Is(err, out) {
			text := err.Error() // without the request that came upon it
			return &exitError{exitDenied, fmt.Errorf("%s; run csc login", terminal.Line(text[strings.Index(text, out.Error()):]))}
		}
	}
	if coded, ok := errors.AsType[*exitError](err); ok {
		return coded
	}
	problem, ok := errors.AsType[*api.Problem](err)
	if !ok {
		return err
	}
	text := terminal.Line(problem.Detail)
	for _, fault := range problem.Errors {
		if len(problem.Errors) > 1 && !strings.HasPrefix(fault.Location, "body") { // which the detail sums up
			text += "\n  " + terminal.Line(fault.Location+": "+fault.Message)
		}
	}
	return &exitError{exitCodeOf(problem.Status), errors.New(text)}
}

func exitCodeOf(status int) int {
	switch status {
	case http.StatusUnauthorized, http.StatusForbidden:
		return exitDenied
	case http.StatusNotFound:
		return exitNotFound
	case http.StatusTooManyRequests, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		return exitUnavailable
	}
	if status/100 == 4 {
		return exitRefused
	}
	return exitFailure
}
