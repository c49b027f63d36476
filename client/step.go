package client

import "time"

// StepName names a step of the start-up.
type StepName string

// The steps, in order.
const (
	StepInitialConfiguration StepName = "initial configuration"
	StepLogIn                StepName = "log-in"
	StepIdentityKeys         StepName = "identity keys"
	StepSubscribeCMS         StepName = "CMS subscription"
	StepConfiguration        StepName = "configuration"
	StepSubscribeGMS         StepName = "GMS subscription"
	StepGroups               StepName = "groups"
	StepGroupKeys            StepName = "group keys"
)

// Step is a step of the start-up that has succeeded.
type Step struct {
	Name StepName
	Took time.Duration
	// Detail says what the step found, for people to read.
	Detail string
}

// StepError says at which step a start-up failed.
type StepError struct {
	Step StepName
	Err  error
}

func (e *StepError) Error() string { return string(e.Step) + ": " + e.Err.Error() }

// Unwrap returns the cause.
func (e *StepError) Unwrap() error { return e.Err }

// progress is told of each step, unless it is nil.
type progress func(Step)

func (p progress) run(name StepName, step func() (detail string, err error)) error {
	began := time.Now()
	detail, err := step()
	if err != nil {
		return &StepError{name, err}
	}
	if p != nil {
		p(Step{name, time.Since(began), detail})
	}
	return nil
}
