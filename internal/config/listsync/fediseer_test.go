package listsync

import (
	"fmt"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"fedigate/internal/backend/fediseer"
	"fedigate/internal/match/listfile"
	double "fedigate/internal/testing/doubles/fediseer"
)

// newFediseerFixture has two sources, which censure 30 domains and 2 others.
func newFediseerFixture(t *testing.T) (*fixture, *double.Double) {
	r := newFixture(t, "url", "")
	d := double.New(r.clock.Now)
	for i := range 32 {
		d.Add(double.Censure, []string{"a.test", "b.test"}[i/30], fmt.Sprintf("s%d.example", i), double.Entry{})
	}
	server := httptest.NewServer(d)
	t.Cleanup(server.Close)
	r.opts.Fediseer = fediseer.New(fediseer.Options{URL: server.URL, Transport: server.Client().Transport, Now: r.clock.Now})
	t.Cleanup(r.opts.Fediseer.Close)
	r.source = Source{Name: "blocked", Fediseer: &fediseer.Query{CensuresBy: []string{"a.test", "b.test"}}}
	return r, d
}

func TestALostFediseerSourceIsNoWithdrawal(t *testing.T) {
	r, d := newFediseerFixture(t)
	r.load(nil).expect(32, "")
	d.Remove(double.Censure, "a.test", "s0.example")
	r.refreshAfter(time.Minute)
	r.expect(32, "")
	r.refreshAfter(time.Hour)
	r.expect(31, "")

	d.SetPrivate("b.test", true)
	r.refreshAfter(time.Hour)
	r.refreshAfter(time.Hour)
	r.expect(31, "access to see these censures")
	if len(r.problems) != 1 || !strings.Contains(r.problems[0], "the censures of b.test are private") {
		t.Errorf("alerts: %q", r.problems)
	}
	d.SetPrivate("b.test", false)
	r.refreshAfter(maxRetryDelay)
	r.expect(31, "")
}

func TestAFediseerCopyOutlivesARestartButNotANewQuery(t *testing.T) {
	r, _ := newFediseerFixture(t)
	r.load(nil)
	r.opts.Fediseer = nil
	r.load(nil).expect(32, "")
	r.source.Fediseer = &fediseer.Query{CensuresBy: []string{"a.test", "b.test"}, Min: 2}
	r.load(r.set).expect(-1, "")
}

func TestAFediseerListIsVetted(t *testing.T) {
	r, d := newFediseerFixture(t)
	d.Add(double.Censure, "b.test", "ours.example", double.Entry{})
	r.load(nil).expect(32, "")
	if w := r.set.Status()[0].Warnings; len(w) != 1 || !strings.HasPrefix(w[0].String(), `"ours.example" is left out`) {
		t.Errorf("warnings: %v", w)
	}
	for name := range d.Given(double.Censure, "a.test") {
		d.Remove(double.Censure, "a.test", name)
	}
	r.refreshAfter(time.Hour)
	r.expect(32, `set accept = ["2 entries"] on the list and reload`)
	d.Add(double.Censure, "a.test", "*.tk", double.Entry{})
	r.refreshAfter(time.Hour)
	r.expect(32, `accept = ["tk"] if it is meant`)
}

func TestBadFediseerSources(t *testing.T) {
	q := &fediseer.Query{CensuresBy: []string{"a.test"}}
	for want, source := range map[string]Source{
		"only one of file, url and fediseer": {Fediseer: q, File: "list.txt"},
		"is used here for words":             {Fediseer: q, Kind: listfile.Words},
		"has no severities":                  {Fediseer: q, Severities: []string{"suspend"}},
		"name a server":                      {Fediseer: &fediseer.Query{}},
	} {
		if _, err := Load(t.Context(), []Source{source}, Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
