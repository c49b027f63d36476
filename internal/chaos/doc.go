// Package chaos tests real csc processes while they, their network and their
// PostgreSQL fail, and under hostile or lasting load. It has only tests, which
// need Linux and the build tag "chaos": run `make chaos`.
//
// With -short they are smaller and assert no timing, so that they hold on a busy
// machine. -seed chooses the faults and the requests, though not how they
// interleave.
package chaos
