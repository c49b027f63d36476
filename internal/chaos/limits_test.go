//go:build chaos && linux

package chaos

import (
	"archive/zip"
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/siptest"
)

const (
	kib = 1 << 10
	mib = 1 << 20
	// memoryCap bounds the node's peak resident memory, as the kernel reports it.
	memoryCap  = 512 * mib
	cpuSeconds = "process_cpu_seconds_total"
)

// excess is one input past a limit, and the refusal that it must get.
type excess struct {
	name string
	sip  bool
	// request is made when it is needed: all of them together are too large.
	request func() []string
	// status is 0 if the connection is just closed. says is part of the answer.
	status int
	says   string
}

// TestInputPastEachLimit sends each input alone, then several times at once, and
// then all of them together, to a node with the default limits.
func TestInputPastEachLimit(t *testing.T) {
	c := newCluster(t, newDatabase(t), nil, 1, append([]string{"--rate-limit", "0", "--max-memory", fmt.Sprint(memoryCap)}, cheapPasswords...)...)
	n, ledgers := c.nodes[0], newLedgers(c)
	pid, peak := n.process.Cmd.Process.Pid, 0
	// measure returns the most memory since it was last called, in MiB.
	measure := func(what string) int {
		used := procStatus(pid, "VmHWM") * kib
		if used == 0 || used > memoryCap {
			t.Errorf("%s: the node's peak was %d MiB", what, used/mib)
		}
		peak = max(peak, used)
		_ = os.WriteFile(fmt.Sprintf("/proc/%d/clear_refs", pid), []byte("5"), 0) // where this fails, the peak only stays
		return used / mib
	}
	cases := excesses(t, c)
	var all sync.WaitGroup
	together := make(chan struct{})
	for _, e := range cases {
		request := e.request()
		send := func(alone bool) {
			if err := e.try(n, request, alone); err != nil {
				t.Errorf("%s: %v", e.name, err)
			}
		}
		began, used := time.Now(), c.metric(n, cpuSeconds)
		send(true)
		took, used := time.Since(began), c.metric(n, cpuSeconds)-used
		var several sync.WaitGroup
		for range sized(3, 8) {
			several.Go(func() { send(false) })
		}
		several.Wait()
		timed(t, fmt.Sprintf("%s (%d, %.2f s of CPU, peak %d MiB)", e.name, e.status, used, measure(e.name)), took, time.Second)
		all.Go(func() { <-together; send(false) })
	}
	// A stranger needs no token to have a SUBSCRIBE parsed, and the last case costs the most.
	last := cases[len(cases)-1]
	for range 40 {
		all.Go(func() {
			<-together
			if err := last.try(n, last.request(), false); err != nil {
				t.Errorf("%s: %v", last.name, err)
			}
		})
	}
	close(together)
	all.Wait()
	t.Logf("all %d together: peak %d MiB", len(cases), measure("all together"))
	t.Logf("the highest peak: %d MiB", peak/mib)
	must(t, ledgers.append(n, 0).failure())
	must(t, c.subscribeOnce(0))
}

// try writes the request while it waits for the answer, which may come early.
// In company, a node may also say that it is busy.
func (e excess) try(n *node, request []string, alone bool) error {
	address := n.http
	if e.sip {
		address = n.sip
	}
	conn, err := net.Dial("tcp", address)
	if err != nil {
		return err
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(patience))
	go func() {
		for _, part := range request {
			if _, err := io.Copy(conn, io.LimitReader(strings.NewReader(part), int64(len(part)))); err != nil {
				return
			}
		}
	}()
	status, text, err := readAnswer(bufio.NewReader(conn))
	switch {
	case os.IsTimeout(err):
		return err
	case !alone && (status == 503 || status == 429) && strings.Contains(text, "Retry-After"):
	case status != e.status || !strings.Contains(text, e.says):
		_, body, _ := strings.Cut(text, "\r\n\r\n")
		return errors.Join(fmt.Errorf("want %d with %q, got %d: %.300q", e.status, e.says, status, cmp.Or(body, text)), err)
	}
	return nil
}

// readAnswer reads a response of HTTP or SIP, up to the end of a short body.
func readAnswer(r *bufio.Reader) (status int, text string, err error) {
	length, line := -1, ""
	for line != "\r\n" {
		if line, err = r.ReadString('\n'); err != nil {
			return 0, text, err
		}
		text += line
		_, _ = fmt.Sscanf(line, "Content-Length: %d", &length)
	}
	_, _ = fmt.Sscanf(text, "%s %d", new(string), &status)
	if length < 0 {
		length = 64 * kib // our HTTP requests have the connection closed
	}
	body, _ := io.ReadAll(io.LimitReader(r, int64(length)))
	return status, text + string(body), nil
}

// numbered joins n copies of a format that takes a number.
func numbered(n int, format string) string {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, format, i)
	}
	return b.String()
}

func excesses(t *testing.T, c *cluster) []excess {
	repeat, alice := strings.Repeat, c.enrol("user", 1, csctest.North)[0]
	head := func(token, method, path string, headers ...string) string {
		if token != "" {
			headers = append(headers, "Authorization: Bearer "+token)
		}
		return method + " " + path + " HTTP/1.1\r\n" + strings.Join(append(headers, "Host: "+c.nodes[0].http, "Connection: close"), "\r\n") + "\r\n\r\n"
	}
	request := func(token, method, path, body string, headers ...string) []string {
		return []string{head(token, method, path, append(headers, fmt.Sprint("Content-Length: ", len(body)))...), body}
	}
	// endless has no length, and a gigabyte to give.
	endless := func(token, method, path string, headers ...string) []string {
		chunk := "100000\r\n" + repeat(" ", mib) + "\r\n"
		return append([]string{head(token, method, path, append(headers, "Transfer-Encoding: chunked")...)}, slices.Repeat([]string{chunk}, 1024)...)
	}
	home := "/xcap-root/resource-lists/users/" + csctest.ID(alice.name) + "/"
	put := func(content string) []string {
		return request(alice.token, "PUT", home+"index", listDocument(content), listType)
	}
	const jsonType, csvType, formType = "Content-Type: application/json", "Content-Type: text/csv", "Content-Type: application/x-www-form-urlencoded"
	post := func(path, body string) []string { return request(c.admin, "POST", "/api/v1"+path, body, jsonType) }
	upload := func(file string) []string { return request(c.admin, "POST", "/api/v1/import", file, csvType) }
	peer := siptest.UDP(t, c.nodes[0].sip).Connect(c.nodes[0].sip, nil)
	subscribe := func(body siptest.Body, headers ...string) []string {
		return []string{peer.Dialog().Text("SUBSCRIBE", body, headers...)}
	}
	list := siptest.List(alice.token, ledgerPath(0))
	type r = []string

	return []excess{
		{"HTTP headers", false, func() r { return request("", "GET", home, "", "X-Filler: "+repeat("x", 80*kib)) }, 431, ""},
		{"token", false, func() r { return request(repeat("x", 17*kib), "GET", home+"index", "") }, 401, ""},
		{"XCAP path", false, func() r { return request(alice.token, "GET", home+repeat("x", 2048), "") }, 414, ""},
		{"XCAP name", false, func() r { return request(alice.token, "PUT", home+repeat("x", 513), listDocument(""), listType) }, 409, "512"},
		{"selector", false, func() r { return request(alice.token, "GET", home+"index/~~"+repeat("/a", 4097), "") }, 414, ""},
		{"XCAP body", false, func() r { return put(repeat(" ", 16*mib)) }, 413, ""},
		{"XCAP body without a length", false, func() r { return endless(alice.token, "PUT", home+"index", listType) }, 413, ""},
		{"XCAP body of a stranger", false, func() r { return endless("", "PUT", home+"index", listType) }, 403, ""},
		{"compressed XCAP body", false, func() r { return request(alice.token, "PUT", home+"index", "x", listType, "Content-Encoding: gzip") }, 415, ""},
		{"XML depth", false, func() r { return put(repeat("<list>", 900_000)) }, 409, "100"},
		{"XML attributes", false, func() r { return put("<list" + numbered(900_000, ` a%d=""`) + "/>") }, 409, "128"},
		{"XML namespaces", false, func() r {
			return put(repeat("<list"+numbered(100, ` xmlns:p%d="urn:x"`)+">", 3) + repeat("</list>", 3))
		}, 409, "256"},
		{"XML name", false, func() r { return put("<" + repeat("a", 15*mib) + "/>") }, 409, "1024"},
		{"XML elements", false, func() r { return put(repeat("<a/>", 4_000_000)) }, 409, "1000000"},
		{"XML elements with attributes", false, func() r { return put(repeat(`<a b="" c="" d=""/>`, 800_000)) }, 409, "1000000"},
		{"XML entities", false, func() r {
			return request(alice.token, "PUT", home+"index", `<!DOCTYPE r [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;&a;">]>`+listDocument("&b;"), listType)
		}, 409, "DOCTYPE"},
		{"GMOP body", false, func() r {
			return request(alice.token, "POST", "/xcap-root/org.openmobilealliance.groups/global/byGroupID/"+csctest.North,
				"<document>"+repeat("<a/>", 4_000_000)+"</document>", "Content-Type: application/vnd.3gpp.GMOP+xml")
		}, 413, ""},
		{"form", false, func() r { return request("", "POST", "/idms/token", "a="+repeat("x", 64*kib), formType) }, 413, ""},
		{"KMS body", false, func() r {
			return request(alice.token, "POST", "/keymanagement/identity/v1/init", repeat(" ", 65*kib), "Content-Type: application/xml")
		}, 413, ""},
		{"JSON body", false, func() r { return post("/users", repeat(" ", mib+1)) }, 413, ""},
		{"JSON body without a length", false, func() r { return endless(c.admin, "POST", "/api/v1/groups", jsonType) }, 413, ""},
		{"JSON body of a stranger", false, func() r { return endless("", "POST", "/api/v1/import", csvType) }, 401, ""},
		{"JSON depth", false, func() r { return post("/groups", repeat("[", 400_000)) }, 400, ""},
		{"JSON items", false, func() r { return post("/groups", `{"voice_encodings": [`+repeat("0,", 8_000_000)+`0]}`) }, 413, "values"},
		{"JSON faults", false, func() r { return post("/groups", `{"members": [`+repeat("{},", 200_000)+`{}]}`) }, 422, ""},
		{"JSON text", false, func() r { return post("/groups", `{"display_name": "`+repeat("x", 15*mib)+`"}`) }, 422, "256"},
		{"uploaded document", false, func() r {
			return request(c.admin, "POST", "/api/v1/document/validate", listDocument(repeat("<a/>", 8_000_000)), "Content-Type: application/xml")
		}, 422, "1000000"},
		{"import file", false, func() r { return upload(repeat("x", 64*mib+1)) }, 413, ""},
		{"import file without a length", false, func() r { return endless(c.admin, "POST", "/api/v1/import", csvType) }, 413, ""},
		{"import rows", false, func() r { return upload("username\n" + repeat("u\n", 30_000_000)) }, 422, "250"},
		{"import columns", false, func() r { return upload("username" + repeat(",x", 30_000_000)) }, 422, "024"},
		{"import cells", false, func() r { return upload("username\n" + repeat("u"+repeat(",x", 1000)+"\n", 30_000)) }, 422, "cells"},
		{"workbook", false, func() r { return upload(zipBomb(t)) }, 422, "160"},
		{"SIP headers", true, func() r { return subscribe(list, "X-Filler: "+repeat("x", 32*kib)) }, 0, ""},
		{"SIP body", true, func() r { return subscribe(siptest.Body{Type: list.Type, Text: repeat(" ", mib+1)}) }, 413, ""},
		{"SIP dialog", true, func() r { return subscribe(list, "Call-ID: "+repeat("x", 8*kib)) }, 400, "8192"},
		{"SIP entries", true, func() r {
			return subscribe(siptest.List(alice.token, strings.Fields(numbered(4097, "resource-lists/global/%d "))...))
		}, 413, "4096"},
		{"SIP parts", true, func() r {
			return subscribe(siptest.Body{Type: "multipart/mixed;boundary=b", Text: repeat("--b\r\nContent-Type: a/b\r\n\r\nx\r\n", 30_000) + "--b--\r\n"})
		}, 400, "16"},
		{"SIP elements of a stranger", true, func() r {
			return subscribe(siptest.Body{Type: "application/resource-lists+xml", Text: listDocument(repeat("<a/>", 260_000))})
		}, 403, ""},
	}
}

// zipBomb is a small workbook whose one sheet unpacks to 200 MiB.
func zipBomb(t *testing.T) string {
	var file bytes.Buffer
	archive := zip.NewWriter(&file)
	_, err := archive.Create("xl/workbook.xml")
	must(t, err)
	sheet, err := archive.Create("xl/worksheets/sheet1.xml")
	must(t, err)
	spaces := bytes.Repeat([]byte(" "), mib)
	for range 200 {
		_, err := sheet.Write(spaces)
		must(t, err)
	}
	must(t, archive.Close())
	return file.String()
}
