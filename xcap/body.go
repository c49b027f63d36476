package xcap

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
)

// smallBody is how much of a body is read before the sender's rights are known.
const smallBody = 256 << 10

// readBody reads a body of up to limit bytes. It calls admit before it takes in
// a large one, so that a stranger cannot make the server hold much.
func readBody(r *http.Request, limit int64, admit func() error) ([]byte, error) {
	if coding := r.Header.Get("Content-Encoding"); coding != "" && !strings.EqualFold(coding, "identity") {
		return nil, &Error{Status: http.StatusUnsupportedMediaType, Phrase: fmt.Sprintf("the Content-Encoding %.40q is not supported", coding)}
	}
	var body []byte
	var err error
	switch {
	case r.ContentLength > limit:
		return nil, tooLarge(limit)
	case r.Body == nil:
		return nil, nil
	case r.ContentLength > 0 && r.ContentLength <= smallBody:
		body = make([]byte, r.ContentLength)
		_, err = io.ReadFull(r.Body, body)
		return body, readError(err)
	case r.ContentLength <= 0: // chunked, or empty
		body, err = io.ReadAll(io.LimitReader(r.Body, min(limit, smallBody)+1))
	}
	if err == nil && max(r.ContentLength, int64(len(body))) > smallBody {
		if err := admit(); err != nil {
			return nil, err
		}
		body, err = io.ReadAll(io.LimitReader(io.MultiReader(bytes.NewReader(body), r.Body), limit+1))
	}
	if int64(len(body)) > limit {
		return nil, tooLarge(limit)
	}
	return body, readError(err)
}

func readError(err error) error {
	if err == nil {
		return nil
	}
	if cause, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return tooLarge(cause.Limit)
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return &Error{Status: http.StatusRequestTimeout, Phrase: "the body did not arrive in time"}
	}
	return badRequest("the body was cut short")
}

func tooLarge(limit int64) *Error {
	return &Error{Status: http.StatusRequestEntityTooLarge, Phrase: fmt.Sprintf("the body is larger than %d bytes", limit)}
}

// mediaTypeOf returns a request's media type in lower case, without parameters.
func mediaTypeOf(r *http.Request) string {
	mediaType, _, _ := strings.Cut(r.Header.Get("Content-Type"), ";")
	return strings.ToLower(strings.TrimSpace(mediaType))
}
