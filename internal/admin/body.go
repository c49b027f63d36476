package admin

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humachi"
)

const (
	// maxValues bounds the values in a JSON body, and in all that are being worked
	// on. One costs up to some hundred bytes when it is decoded, however few it took
	// to write. Bodies up to smallBody are not counted, and so never wait.
	maxValues = 500_000
	smallBody = 8 << 10
	// pieceSize is the most that is set aside for a body before it has arrived.
	pieceSize = 256 << 10
)

// takeBody reads the body in huma's place, which would take four times the limit
// in memory to refuse one, and read it even if its length is known to be too great.
func (a *API) takeBody(limit int64, isJSON bool) func(huma.Context, func(huma.Context)) {
	return func(c huma.Context, next func(huma.Context)) {
		r, w := humachi.Unwrap(c)
		if r.Body == nil || r.Body == http.NoBody {
			next(c)
			return
		}
		body, err := readPieces(r, limit)
		var values int64
		if err == nil && isJSON && body.size > smallBody {
			values = body.values()
		}
		switch {
		case errors.Is(err, errTooLarge):
			WriteProblem(w, http.StatusRequestEntityTooLarge, fmt.Sprintf("the body is too large: the limit is %d bytes", limit))
		case errors.Is(err, os.ErrDeadlineExceeded):
			WriteProblem(w, http.StatusRequestTimeout, "the body did not arrive in time")
		case err != nil:
			WriteProblem(w, http.StatusBadRequest, "the body was cut short")
		case values > maxValues:
			WriteProblem(w, http.StatusRequestEntityTooLarge, fmt.Sprintf("the body has more than %d values", maxValues))
		case values > 0 && a.values.Acquire(r.Context(), values) != nil:
			WriteProblem(w, http.StatusRequestTimeout, "the request was given up")
		default:
			defer a.values.Release(values)
			r.Body = body
			next(c)
		}
	}
}

var errTooLarge = errors.New("the body is too large")

// pieces is a body that has been read.
type pieces struct {
	rest [][]byte
	size int64
}

func readPieces(r *http.Request, limit int64) (*pieces, error) {
	body := new(pieces)
	for next := 1024; max(r.ContentLength, body.size) <= limit; next = min(4*next, pieceSize) {
		piece, filled := make([]byte, next), 0
		for filled < len(piece) {
			n, err := r.Body.Read(piece[filled:])
			filled, body.size = filled+n, body.size+int64(n)
			switch {
			case body.size > limit:
				return nil, errTooLarge
			case errors.Is(err, io.EOF):
				body.rest = append(body.rest, piece[:filled])
				return body, nil
			case err != nil:
				return nil, err
			}
		}
		body.rest = append(body.rest, piece)
	}
	return nil, errTooLarge
}

// values counts the commas and opening brackets outside strings.
func (p *pieces) values() (n int64) {
	inString, escaped := false, false
	for _, piece := range p.rest {
		for _, c := range piece {
			switch {
			case escaped:
				escaped = false
			case c == '"':
				inString = !inString
			case inString:
				escaped = c == '\\'
			case c == ',' || c == '[' || c == '{':
				n++
			}
		}
	}
	return n
}

func (p *pieces) Read(b []byte) (int, error) {
	if len(p.rest) == 0 {
		return 0, io.EOF
	}
	n := copy(b, p.rest[0])
	if p.rest[0] = p.rest[0][n:]; len(p.rest[0]) == 0 {
		p.rest[0], p.rest = nil, p.rest[1:]
	}
	return n, nil
}

// WriteTo has huma's buffer grow once, to the right size.
func (p *pieces) WriteTo(w io.Writer) (int64, error) {
	if buffer, ok := w.(*bytes.Buffer); ok {
		buffer.Grow(int(p.size) + bytes.MinRead)
	}
	return io.Copy(w, struct{ io.Reader }{p})
}

func (p *pieces) Close() error {
	p.rest = nil
	return nil
}
