// Package kmsxml writes and reads the messages of the KMS interface (TS 33.180
// annex D), with or without the security extension. Both the server and the
// client use it.
//
// What it writes is valid under the standard's schema and already canonical. It
// reads by local names and in any order, as real peers make necessary.
package kmsxml

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"iter"
	"strconv"
	"strings"
	"time"

	"github.com/mcx-csc/csc/internal/xmlsec"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// Path is what every request's path begins with (TS 33.180 D.2).
const Path = "/keymanagement/identity/v1"

// MediaType is what peers send; none is registered.
const MediaType = "application/xml"

const (
	declareNamespace = ` xmlns="urn:3gpp:ns:mcsecKMSInterface:1.0"`
	declareXSI       = ` xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"`
	prolog           = `<?xml version="1.0" encoding="UTF-8"?>` + "\n"
	// signedID is the Id of the element that a signature covers.
	signedID = "xmldoc"
)

type writer struct{ bytes.Buffer }

// tag writes markup as it is.
func (w *writer) tag(markup ...string) {
	for _, s := range markup {
		w.WriteString(s)
	}
}

// text writes an element unless it would be empty, which crashes some clients.
func (w *writer) text(name, value string) {
	if value != "" {
		w.tag("<", name, ">", xmlsec.Text(value), "</", name, ">")
	}
}

func (w *writer) number(name string, n uint64) { w.text(name, strconv.FormatUint(n, 10)) }

func (w *writer) time(name string, t time.Time) {
	if !t.IsZero() {
		w.text(name, t.UTC().Format(time.RFC3339))
	}
}

func upperHex(b []byte) string { return fmt.Sprintf("%X", b) }

// reader reads the children of an element, and keeps the first fault.
type reader struct {
	e   *xmltree.Element
	err error
}

func children(parent *xmltree.Element, local string) iter.Seq[*xmltree.Element] {
	return func(yield func(*xmltree.Element) bool) {
		if parent == nil {
			return
		}
		for _, e := range parent.Children {
			if e.Name.Local == local && !yield(e) {
				return
			}
		}
	}
}

func child(parent *xmltree.Element, local string) *xmltree.Element {
	for e := range children(parent, local) {
		return e
	}
	return nil
}

func (r *reader) fail(name, fault string) {
	if r.err == nil {
		r.err = fmt.Errorf("<%s> in <%s> %s", name, r.e.Name.Local, fault)
	}
}

func (r *reader) optional(name string) string {
	return strings.Clone(xmltree.TrimSpace(child(r.e, name).Text()))
}

func (r *reader) text(name string) string {
	value := r.optional(name)
	if value == "" {
		r.fail(name, "is missing")
	}
	return value
}

func (r *reader) number(name string) uint64 {
	n, err := strconv.ParseUint(strings.TrimPrefix(r.text(name), "+"), 10, 63)
	if err != nil {
		r.fail(name, "is not a whole number")
	}
	return n
}

func (r *reader) boolean(name string) bool {
	switch r.optional(name) {
	case "true", "1":
		return true
	case "", "false", "0":
	default:
		r.fail(name, "is neither true nor false")
	}
	return false
}

// time takes a missing zone as UTC. A missing element gives the zero time.
func (r *reader) time(name string) time.Time {
	value := r.optional(name)
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05"} {
		if t, err := time.Parse(layout, value); err == nil {
			return t.UTC()
		}
	}
	if value != "" {
		r.fail(name, "is not a date and time such as 2026-01-31T12:00:00Z")
	}
	return time.Time{}
}

// octets reads hex, or failing that base64.
func (r *reader) octets(name string) []byte {
	value := strings.Join(strings.Fields(r.text(name)), "")
	b, err := hex.DecodeString(value)
	if err != nil {
		if b, err = xmlsec.DecodeBase64(value); err != nil || strings.Trim(value, "0123456789abcdefABCDEF") == "" {
			r.fail(name, "is neither hexadecimal octets nor base64")
		}
	}
	return b
}

// envelope is a KmsRequest or a KmsResponse, and its signature if it has one.
type envelope struct{ payload, signature *xmltree.Element }

// readEnvelope takes the element of that name, bare or in its Signed wrapper.
func readEnvelope(body []byte, name string) (envelope, error) {
	doc, err := xmltree.Parse(bytes.TrimSpace(body))
	if err != nil {
		return envelope{}, err
	}
	root := doc.Root
	if root.Name.Local != name && root.Name.Local != "Signed"+name {
		return envelope{}, fmt.Errorf("the root element is <%.100s>, not <%s> or <Signed%[2]s>", root.Name.Local, name)
	}
	var found envelope
	for e := range root.Walk() {
		switch {
		case e.Name.Local == name && (found.payload != nil || e != root && e.Parent != root):
			return envelope{}, fmt.Errorf("a <%s> is repeated or out of place", name)
		case e.Name.Local == name:
			found.payload = e
		case xmlsec.IsSignature(e) && (e.Parent == root || e.Parent == found.payload):
			if found.signature != nil {
				return envelope{}, errors.New("there is a second <Signature>")
			}
			found.signature = e
		}
	}
	if found.payload == nil {
		return envelope{}, fmt.Errorf("there is no <%s>", name)
	}
	return found, nil
}

// Signed reports whether the message has a signature, right or wrong.
func (e envelope) Signed() bool { return e.signature != nil }

func (e envelope) verify(keys *TransportKeys, user string) error {
	if !e.Signed() {
		return fmt.Errorf("%w: there is none", xmlsec.ErrSignature)
	}
	return xmlsec.VerifyElement(e.signature, e.payload, keys.macKey(user))
}

// wrap puts a canonical payload in its Signed wrapper, and signs it if there are keys.
func wrap(name string, payload []byte, keys *TransportKeys, user string) []byte {
	var w writer
	w.tag(prolog, "<Signed", name, declareNamespace, ">")
	w.Write(payload)
	if keys != nil {
		w.tag(xmlsec.Sign(keys.macKey(user), "#"+signedID, payload))
	}
	w.tag("</Signed", name, ">")
	return w.Bytes()
}
