package bench

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync/atomic"
	"time"
)

// Reads is a load of GETs.
type Reads struct {
	Count int
	Took  time.Duration
	CPU   CPU
	// Size is that of the answer's body.
	Size int64
}

// readers is the number of connections that read at once.
const readers = 32

// FilteredView has the members of a group with a hidden list read their own
// views of it. In turns with that, an administrator reads a stored document of
// the same size: that of a group with one member.
func (l *Lab) FilteredView(ctx context.Context, members, rounds int, round time.Duration) (filtered, plain Reads, err error) {
	large, single := groupID(0), groupID(1)
	in, err := l.install(ctx, members, func(user int) []string {
		if user == 0 {
			return []string{large, single}
		}
		return []string{large}
	})
	if err != nil {
		return filtered, plain, err
	}
	defer in.remove()
	for _, group := range []string{large, single} {
		if err := in.showMembers(ctx, group, false); err != nil {
			return filtered, plain, err
		}
	}
	tokens, err := in.logIn(ctx, members)
	if err != nil {
		return filtered, plain, err
	}
	request := func(group, token string) []byte {
		return fmt.Appendf(nil, "GET /xcap-root/%s HTTP/1.1\r\nHost: %s\r\nAuthorization: Bearer %s\r\n\r\n", groupPath(group), in.place.HTTP, token)
	}
	var asMembers [][]byte
	for _, t := range tokens {
		asMembers = append(asMembers, request(large, t.Access))
	}
	// Each token is verified, and each view made, once before the clock starts.
	if err := l.stage(ctx, "reading once", members, readers, func(ctx context.Context, i int) error {
		r := radio{installation: in, http: &http.Client{Transport: in.adminConns}}
		return r.get(ctx, groupPath(large), tokens[i].Access, userID(i))
	}); err != nil {
		return filtered, plain, err
	}
	err = in.profiled(ctx, func() error {
		for i := range rounds {
			l.show("measuring", i, rounds)
			if err := in.read(ctx, asMembers, round, &filtered); err != nil {
				return err
			}
			if err := in.read(ctx, [][]byte{request(single, in.adminToken)}, round, &plain); err != nil {
				return err
			}
		}
		return nil
	})
	return filtered, plain, err
}

// read sends the requests over and over, and adds the outcome to total. It does
// without net/http's client, whose cost would hide the server's.
func (in *installation) read(ctx context.Context, requests [][]byte, lasting time.Duration, total *Reads) error {
	var count, size atomic.Int64
	cpu, err := in.meter(ctx, func() error {
		began := time.Now()
		defer func() { total.Took += time.Since(began) }()
		return each(ctx, readers, readers, func(ctx context.Context, _ int) error {
			conn, err := new(net.Dialer).DialContext(ctx, "tcp", in.place.HTTP)
			if err != nil {
				return err
			}
			defer conn.Close()
			defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
			answers := bufio.NewReaderSize(conn, 32<<10)
			for more := true; more; more = time.Since(began) < lasting {
				n, err := exchange(conn, answers, requests[int(count.Add(1))%len(requests)])
				if err != nil {
					return err
				}
				size.Store(n)
			}
			return nil
		})
	})
	total.Count, total.Size, total.CPU = total.Count+int(count.Load()), size.Load(), total.CPU.plus(cpu)
	return err
}

func exchange(conn net.Conn, answers *bufio.Reader, request []byte) (size int64, err error) {
	if _, err := conn.Write(request); err != nil {
		return 0, err
	}
	response, err := http.ReadResponse(answers, nil)
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return 0, fmt.Errorf("a GET was answered with %s", response.Status)
	}
	return io.Copy(io.Discard, response.Body)
}
