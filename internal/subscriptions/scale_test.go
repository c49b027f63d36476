package subscriptions_test

import (
	"bufio"
	"fmt"
	"io"
	"log/slog"
	"net"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/server"
	"github.com/mcx-csc/csc/internal/siptest"
)

// crowd is a proxy with many subscribers behind it. It keeps nothing for each, so
// what the process keeps is the server's.
type crowd struct {
	answered, notified atomic.Int64
	writing            sync.Mutex
}

func (c *crowd) write(conn net.Conn, text string) {
	c.writing.Lock()
	defer c.writing.Unlock()
	_, _ = io.WriteString(conn, text)
}

// serve acknowledges every NOTIFY on a connection.
func (c *crowd) serve(conn net.Conn) {
	defer conn.Close()
	r := bufio.NewReaderSize(conn, 64<<10)
	var answers strings.Builder
	for start, err := r.ReadString('\n'); err == nil; start, err = r.ReadString('\n') {
		echo, length := "SIP/2.0 200 OK\r\n", 0
		for line, _ := r.ReadString('\n'); len(line) > 2; line, _ = r.ReadString('\n') {
			switch name, value, _ := strings.Cut(line, ": "); name {
			case "Via", "From", "To", "Call-ID", "CSeq":
				echo += line
			case "Content-Length":
				length, _ = strconv.Atoi(strings.TrimSpace(value))
			}
		}
		if _, _ = r.Discard(length); strings.HasPrefix(start, "NOTIFY ") {
			answers.WriteString(echo + "Content-Length: 0\r\n\r\n")
			c.notified.Add(1)
		} else if strings.HasPrefix(start, "SIP/2.0 200 ") {
			c.answered.Add(1)
		}
		if r.Buffered() == 0 || answers.Len() > 32<<10 {
			c.write(conn, answers.String())
			answers.Reset()
		}
	}
}

func heap() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc + stats.StackInuse)
}

// BenchmarkSubscribers times one change until all have acknowledged it. It also
// reports what a subscription costs to make and to hold, and a planned takeover.
func BenchmarkSubscribers(b *testing.B) {
	for _, size := range []int64{10_000, 100_000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			quiet := slog.New(slog.DiscardHandler)
			s := csctest.StartWith(b, csctest.Config(b, func(c *server.Config) {
				c.RateLimit, c.SIP.MaxUserSubscriptions, c.SIP.NotifyInterval = 0, 0, 0
			}), quiet)
			listener, err := net.Listen("tcp", "127.0.0.1:0")
			if err != nil {
				b.Fatal(err)
			}
			defer listener.Close()
			conn, err := net.Dial("tcp", s.SIPAddr)
			if err != nil {
				b.Fatal(err)
			}
			var c crowd
			go c.serve(conn)
			go func() {
				for inbound, err := listener.Accept(); err == nil; inbound, err = listener.Accept() {
					go c.serve(inbound)
				}
			}()
			await := func(notified int64) {
				for deadline := time.Now().Add(5 * time.Minute); c.notified.Load() < notified; time.Sleep(time.Millisecond) {
					if time.Now().After(deadline) {
						b.Fatalf("%d accepted; %d NOTIFYs, want %d", c.answered.Load(), c.notified.Load(), notified)
					}
				}
			}

			admin, alice, peer := s.Token(b, "admin"), csctest.ID("alice"), siptest.UDP(b, "")
			body := siptest.List(s.Token(b, "alice"), north, "org.3gpp.mcptt.user-profile/users/"+alice+"/",
				"org.3gpp.mcptt.ue-config/users/"+alice+"/radio", "org.3gpp.mcptt.service-config/global/service-config.xml")
			before, began := heap(), time.Now()
			for i := range size {
				await(i - 1000)
				c.write(conn, peer.Dialog().Text("SUBSCRIBE", body, "Event: xcap-diff;diff-processing=aggregate",
					"Contact: <sip:radio@"+listener.Addr().String()+";transport=tcp>"))
			}
			await(size)
			subscribing := time.Since(began)
			s.REST(b, admin, "GET", "/subscriptions", "").Want(200) // which stores the deliveries
			held := heap() - before

			for i := 0; b.Loop(); i++ {
				target := c.notified.Load() + size
				s.REST(b, admin, "PATCH", "/groups/"+csctest.North, fmt.Sprintf(`{"priority":%d}`, 1+i%200)).Want(200)
				await(target)
			}

			config := s.Config
			config.HTTP, config.SIP.SIP = "127.0.0.1:0", "127.0.0.1:0"
			csctest.StartWith(b, config, quiet)
			target := c.notified.Load() + size
			began = time.Now()
			s.Close()
			await(target)
			b.ReportMetric(time.Since(began).Seconds(), "s/takeover")
			b.ReportMetric(float64(size)/subscribing.Seconds(), "SUBSCRIBEs/s")
			b.ReportMetric(held/float64(size), "B/subscription")
		})
	}
}
