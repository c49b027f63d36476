// Package api holds the JSON bodies of the administration API, which the
// server, the command line and the console share. Their fields are a public
// contract, and their tags make the OpenAPI document.
package api

// Prefix is the path of the API below the public URL.
const Prefix = "/api/v1"

// Page is a part of a list.
type Page[T any] struct {
	Items []T    `json:"items" nullable:"false"`
	Next  string `json:"next,omitempty" doc:"The cursor of the next page; absent on the last one"`
}

// Problem is the body of every error (RFC 9457).
type Problem struct {
	Status int     `json:"status" doc:"The HTTP status"`
	Title  string  `json:"title" doc:"The status in words"`
	Detail string  `json:"detail" doc:"The cause"`
	Errors []Fault `json:"errors,omitempty" doc:"Each input that is wrong"`
}

// Fault is one wrong input. It never repeats the value, which may be a secret.
type Fault struct {
	Location string `json:"location,omitempty" example:"body.username"`
	Message  string `json:"message"`
}

func (p *Problem) Error() string { return p.Detail }

// GetStatus returns the HTTP status.
func (p *Problem) GetStatus() int { return p.Status }

// ContentType returns the media type of a Problem.
func (*Problem) ContentType(string) string { return "application/problem+json" }
