//go:build linux

package e2e

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"fedigate/internal/testing/testkit"
)

// documentedLimit returns the first number in a row of the table in docs/limits.md.
func documentedLimit(t testing.TB, row string) int {
	t.Helper()
	page := must(os.ReadFile(filepath.Join(testkit.Root(t), "docs", "limits.md")))
	m := regexp.MustCompile(`(?m)^\| ` + regexp.QuoteMeta(row) + ` \| ([\d,]+) ?(KiB|MiB)?`).FindStringSubmatch(string(page))
	if m == nil {
		t.Fatalf("docs/limits.md has no row %q", row)
	}
	return must(strconv.Atoi(strings.ReplaceAll(m[1], ",", ""))) << map[string]int{"KiB": 10, "MiB": 20}[m[2]]
}

// zeros returns a body of n JSON values, which take far more memory than bytes.
func zeros(n int) string { return `{"a":[0` + strings.Repeat(",0", n-3) + `]}` }

func numbered[T any](n int, each func(i int) T) (all []T) {
	for i := range n {
		all = append(all, each(i))
	}
	return all
}

func TestEachLimitIsWhereTheTableSays(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule)
	w.capMemory(plainCap)
	alice := w.actor("alice@a.test")
	noteWith := func(more doc) string { return string(alice.Activity("Create", alice.Note("hi").With(more)).Bytes()) }
	for _, tt := range []struct {
		row    string
		status int
		reason string
		body   func(n int) string
	}{
		{"Body", 413, "server.max_body", func(n int) string { return "{}" + strings.Repeat(" ", n-2) }},
		{"JSON depth", 400, "nested more than", func(n int) string {
			return `{"a":` + strings.Repeat("[", n-1) + strings.Repeat("]", n-1) + `}`
		}},
		{"JSON values", 400, "values", zeros},
		{"Items", 400, "items", func(n int) string {
			return string(doc{"type": "Collection", "actor": alice.ID, "items": numbered(n, func(int) doc {
				return post(alice, "hi")
			})}.Bytes())
		}},
		{"Authors of an item", 400, "authors", func(n int) string {
			return noteWith(doc{"attributedTo": append(numbered(n-1, func(i int) string { return fmt.Sprint(alice.ID, i) }), alice.ID)})
		}},
		{"Types of an object", 400, "types", func(n int) string {
			return noteWith(doc{"type": append(numbered(n-1, func(i int) string { return fmt.Sprint("T", i) }), "Note")})
		}},
		{"Objects fetched for one delivery", 400, "objects", func(n int) string {
			return string(alice.Activity("Announce", numbered(n, func(i int) string {
				return fmt.Sprint("https://a.test/gone/", i)
			})).Bytes())
		}},
	} {
		n := documentedLimit(t, tt.row)
		at, over := []byte(tt.body(n)), []byte(tt.body(n+1))
		w.expectRequest(forwarded, w.request(alice, "/inbox", at), at)
		w.expectRequest(tt.status, w.request(alice, "/inbox", over), over)
		got := w.lastDecision()
		if !strings.Contains(got.Reason, tt.reason) || !strings.Contains(got.Reason, strconv.Itoa(n)) {
			t.Errorf("%s: the reason given is %q", tt.row, got.Reason)
		}
	}

	const start, end = "GET / HTTP/1.1\r\nHost: home.test\r\nConnection: close\r\nPadding: ", "\r\n\r\n"
	for over, want := range []int{forwarded, http.StatusRequestHeaderFieldsTooLarge} {
		conn := w.dialGate()
		must(io.WriteString(conn, start+strings.Repeat("x", documentedLimit(t, "Head of a request or an answer")-len(start+end)+over)+end))
		if got := statusesUntilClose(conn); !slices.Equal(got, []int{want}) {
			t.Errorf("a head %d over the limit got %v", over, got)
		}
	}
}

func TestAHugeBodyIsRefusedAtItsStart(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule)
	w.capMemory(plainCap)
	for _, framing := range []string{"Content-Length: 1099511627776\r\n\r\n{",
		"Transfer-Encoding: chunked\r\n\r\nffffffffff\r\n" + strings.Repeat(" ", 2<<20)} {
		conn := w.dialGate()
		must(io.WriteString(conn, "POST /inbox HTTP/1.1\r\nHost: home.test\r\n"+framing))
		if got := statusesUntilClose(conn); !slices.Equal(got, []int{http.StatusRequestEntityTooLarge}) {
			t.Errorf("%.30q got %v", framing, got)
		}
	}
}

func TestManyCostlyBodiesAtOnceStayUnderTheCap(t *testing.T) {
	t.Parallel()
	values := documentedLimit(t, "JSON values")
	for _, tt := range []struct {
		name   string
		n      int
		status int
		body   func(a *actor) string
	}{
		{"too large", 100, 413, func(*actor) string { return zeros(1 << 20) }},
		{"too deep", 100, 400, func(*actor) string { return `{"a":` + strings.Repeat("[", 1_000_000) }},
		{"too many values", 40, 400, func(*actor) string { return zeros(values + 1) }},
		{"just few enough values", 40, forwarded, func(*actor) string { return zeros(values) }},
		{"small, and all values", 400, forwarded, func(*actor) string { return zeros(8000) }},
		{"small, and folding to far more", 400, forwarded, func(a *actor) string {
			return string(post(a, strings.Repeat("\uFDFA", 5000)).Bytes())
		}},
		{"text that folds to far more", 8, forwarded, func(a *actor) string {
			return string(post(a, strings.Repeat("\uFDFA", 300_000)).Bytes())
		}},
		{"markup", 8, forwarded, func(a *actor) string {
			return strings.Replace(string(post(a, "MARKUP").Bytes()), "MARKUP", strings.Repeat("<b><a href=//x.test>y", 45_000), 1)
		}},
	} {
		t.Run(tt.name, func(t *testing.T) {
			t.Parallel()
			w := startWorld(t, spamRule)
			w.capMemory(plainCap)
			alice, n := w.actor("alice@a.test"), testkit.SoakSize(tt.n, max(2, tt.n/10))
			// Each waits for the key until all have been sent.
			release := w.stall(alice.ID, activityPage(alice.Doc))
			request := []byte(strings.Replace(onTheWire(w.request(alice, "/inbox", []byte(tt.body(alice)))),
				"\r\n", "\r\nConnection: close\r\n", 1))
			var sent, flood sync.WaitGroup
			sent.Add(n)
			flood.Go(func() {
				counts := sendInParallel(n, n, func(int) int {
					conn := w.dialGate()
					defer conn.Close()
					_, _ = conn.Write(request) // the answer may come first
					sent.Done()
					return append(statusesUntilClose(conn), noAnswer)[0]
				})
				counts.expectOnly(t, n, tt.status, http.StatusServiceUnavailable)
				if counts[tt.status] == 0 {
					t.Errorf("none was judged: %v", counts)
				}
				t.Log(counts)
			})
			sent.Wait()
			w.expectHonestServed("b.test")
			release()
			flood.Wait()
		})
	}
}

func TestLookaroundOnHostileTextEnds(t *testing.T) {
	t.Parallel()
	w := startWorld(t, `budget = "1s"`+dropRule("tricky", `when.text = '(?=a)(a|aa)+\1$'`)+"next = \"rule\"\n"+spamRule)
	alice := w.actor("alice@a.test")
	// Unbounded, each would take longer than any test's patience.
	hostile := strings.Repeat("a", 100) + "!"
	w.expect(dropped, alice, post(alice, "aa"))
	w.expect(forwarded, alice, post(alice, hostile))
	w.expect(dropped, alice, post(alice, hostile+" "+spam))
	contains(t, w.run("explain", w.lastDecision().ID), "ran out of time")

	// Nor can the limit be multiplied, by texts that each stay within it or by items.
	texts := numbered(9000, func(i int) doc { return doc{"type": "Document", "name": fmt.Sprint(strings.Repeat("a", 24), "!", i)} })
	w.expect(forwarded, alice, alice.Activity("Create", alice.Note("hi").With(doc{"attachment": texts})))
	items := numbered(1000, func(int) doc { return post(alice, hostile) })
	w.expect(http.StatusServiceUnavailable, alice, doc{"type": "Collection", "actor": alice.ID, "items": items})
	contains(t, w.lastDecision().Reason, "too long to judge")
	w.expect(forwarded, alice, post(alice, "hello"))
}
