// Package channeltest holds what the tests of alert channels share.
package channeltest

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"testing"

	"fedigate/internal/base/tomldoc"
	"fedigate/internal/record/alert"
	"fedigate/internal/testing/testkit"
	"fedigate/internal/web/api"
)

const (
	// Decision is the id in a Message.
	Decision = "d7k2m9q4"
	// Link is the address that a Message links to.
	Link = "https://far.test/post/1"
	// Hostile tries to ping, link and format in every dialect.
	Hostile = "`` @everyone @moderator @victim@evil.test <!channel> <@123> #evil :evil: evil.test/x evil。test https://evil.test " +
		"![a](//evil.test) </plain>$[x2 **b**] </code><img src=x> ||c|| &lt;\r\nBcc: a@evil.test\n\n# d \u202e`\\"
)

var live = regexp.MustCompile(`evil[.。]test|[@#:](?:everyone|moderator|victim|evil|123)|\x{202e}`)

// Inert fails the test if text lacks Hostile, or has a part of it that a client would act on.
func Inert(t *testing.T, text string) {
	t.Helper()
	found := live.FindString(text)
	if found != "" || !strings.Contains(text, "everyone") {
		t.Errorf("%q is live, or the quote is missing, in %q", found, text)
	}
}

// Message returns an alert that quotes a stranger, with the decision's id at its end.
func Message(quote string) alert.Message {
	return alert.Message{
		Key: "key-1", Severity: alert.Warning, Title: "spam: dropped a post",
		Lines: []alert.Line{
			{{Text: "Quote: "}, {Style: alert.Remote, Text: quote}},
			{{Text: "Decision: " + Decision + " · "}, {Style: alert.Link, Text: "post", URL: Link}},
		},
		Data: alert.Data{Type: "hits", Count: 1, Hits: []alert.Hit{{Decision: Decision, Quote: quote}}},
	}
}

// Env returns an Env for the server home.test, whose clock stands still.
func Env(t *testing.T) alert.Env {
	now, transport := testkit.NewClock().Now, &http.Transport{}
	t.Cleanup(transport.CloseIdleConnections)
	return alert.Env{Transport: transport, Now: now, Log: slog.New(slog.DiscardHandler), Domain: "home.test", Store: testkit.Store(t, now)}
}

// Serve serves h on loopback until the test ends, and returns its address.
func Serve(t *testing.T, h http.Handler) string {
	server := httptest.NewServer(h)
	t.Cleanup(server.Close)
	return server.URL
}

// Read reads the keys of a [[notify]] table, and returns what is wrong with them.
func Read(kinds []alert.Kind, kind, keys string) (alert.Setup, error) {
	setup := kinds[slices.IndexFunc(kinds, func(k alert.Kind) bool { return k.Type == kind })].New()
	var report tomldoc.Report
	for _, table := range tomldoc.Parse("config.toml", []byte("[[notify]]\n"+keys), &report).Get("notify").Tables() {
		table.Read(setup.Keys(func(n *tomldoc.Node) (string, bool) { return n.Text(), n.Kind == tomldoc.String }))
		setup.Check(table)
	}
	return setup, report.Err()
}

// Open reads a table and opens its destinations.
func Open(t *testing.T, env alert.Env, kinds []alert.Kind, kind, keys string) []alert.Destination {
	t.Helper()
	setup, err := Read(kinds, kind, keys)
	if err != nil {
		t.Fatal(err)
	}
	all, err := setup.Open(env)
	if err != nil {
		t.Fatal(err)
	}
	return all
}

// Send sends m, which must succeed, and returns the receipt.
func Send(t *testing.T, c alert.Channel, m alert.Message) string {
	t.Helper()
	receipt, err := c.Send(t.Context(), m)
	if err != nil {
		t.Fatal(err)
	}
	return receipt
}

// Fails sends m, which must fail in that way. A test's secrets contain "s3cret", and the error must not.
func Fails(t *testing.T, c alert.Channel, m alert.Message, kind api.FailureKind, says string) api.Failure {
	t.Helper()
	_, err := c.Send(t.Context(), m)
	f := api.AsFailure(err)
	if f == nil || f.Kind != kind || !strings.Contains(err.Error(), says) || strings.Contains(err.Error(), "s3cret") {
		t.Fatalf("got %v (%#v), want kind %d saying %q", err, f, kind, says)
	}
	return *f
}

// Rejects checks that each table, a key of the map, gets the error that is its value.
func Rejects(t *testing.T, kinds []alert.Kind, kind string, tables map[string]string) {
	t.Helper()
	for keys, want := range tables {
		_, err := Read(kinds, kind, keys)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("%s: got %v, want %q", keys, err, want)
		}
	}
}
