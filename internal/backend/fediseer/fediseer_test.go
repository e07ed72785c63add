package fediseer

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"
	"unicode/utf8"

	"fedigate/internal/backend"
	double "fedigate/internal/testing/doubles/fediseer"
	"fedigate/internal/testing/testkit"
	"fedigate/internal/web/api"
)

type rig struct {
	*double.Double
	t      *testing.T
	clock  *testkit.Clock
	server *httptest.Server
	client *Client
	// override, if set, answers in the double's place.
	override atomic.Pointer[http.HandlerFunc]
}

func newRig(t *testing.T) *rig {
	r := &rig{t: t, clock: testkit.NewClock()}
	r.Double = double.New(r.clock.Now)
	r.server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		if serve := r.override.Load(); serve != nil {
			(*serve)(w, req)
		} else {
			r.ServeHTTP(w, req)
		}
	}))
	t.Cleanup(r.server.Close)
	r.client = r.open("", double.APIKey)
	return r
}

func (r *rig) open(path, key string) *Client {
	c := New(Options{URL: r.server.URL + path, APIKey: key, Transport: r.server.Client().Transport, Now: r.clock.Now})
	r.t.Cleanup(c.Close)
	return c
}

func (r *rig) replace(serve http.HandlerFunc) { r.override.Store(&serve) }

func (r *rig) answer(status int, body string) {
	r.replace(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_, _ = w.Write([]byte(body))
	})
}

func (r *rig) censure(domain string) error {
	return r.client.Give(r.t.Context(), Censure, domain, "spam", "")
}

func (r *rig) expect(got, want error) {
	r.t.Helper()
	if !errors.Is(got, want) {
		r.t.Fatalf("got %v, want %v", got, want)
	}
}

// expectFailure returns the pause that err asks for.
func (r *rig) expectFailure(err error, kind api.FailureKind, text string) time.Duration {
	r.t.Helper()
	f := api.AsFailure(err)
	if f == nil || f.Kind != kind || !strings.Contains(err.Error(), text) {
		r.t.Fatalf("got %v (%#v), want trouble %d and %q", err, f, kind, text)
	}
	return f.RetryAfter
}

func TestGiveAndWithdraw(t *testing.T) {
	for _, j := range []Judgement{Censure, Hesitation} {
		r, ctx := newRig(t), t.Context()
		r.expect(r.client.Withdraw(ctx, j, "unheard-of.test"), backend.ErrAlready)
		r.expect(r.client.Give(ctx, j, "Bücher.test.", "spam", "https://a.test/1"), nil)
		r.expect(r.client.Give(ctx, j, "bücher.test", "other words", ""), backend.ErrAlready)
		got := r.Given(double.Kind(j), double.Home)
		if len(got) != 1 || got["xn--bcher-kva.test"] != (double.Entry{Reason: "spam", Evidence: "https://a.test/1"}) {
			t.Errorf("%s: Fediseer holds %v", j, got)
		}
		r.expect(r.client.Withdraw(ctx, j, "bücher.test"), nil)
		r.expect(r.client.Withdraw(ctx, j, "bücher.test"), backend.ErrAlready)
	}
}

func TestURLForms(t *testing.T) {
	r := newRig(t)
	for i, path := range []string{"", "/", "/api/v1", "/api/v1/"} {
		r.expect(r.open(path, double.APIKey).Give(t.Context(), Censure, fmt.Sprintf("s%d.test", i), "", ""), nil)
	}
	_, err := r.open("/elsewhere", "").Standing(t.Context(), "a.test")
	r.expectFailure(err, api.Down, "check fediseer.url")
}

func TestLongTextFitsOnceEscaped(t *testing.T) {
	r := newRig(t)
	for i, unit := range []string{"a", "é", "<&>", "a\x00"} {
		text := strings.Repeat(unit, 2000)
		r.expect(r.client.Give(t.Context(), Censure, fmt.Sprintf("s%d.test", i), text, text), nil)
	}
	if got := r.Given(double.Censure, double.Home)["s1.test"].Reason; got != strings.Repeat("é", 254)+"…" {
		t.Errorf("the reason is %q", got)
	}
}

func FuzzFit(f *testing.F) {
	for _, seed := range []string{
		"", strings.Repeat("a", 255), strings.Repeat("a", 253) + "&", strings.Repeat("<", 300), "\xff\x00",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		got := truncate(text, maxReason)
		stored := strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;").Replace(got)
		if utf8.RuneCountInString(stored) > maxReason || !utf8.ValidString(got) || strings.Contains(got, "\x00") {
			t.Errorf("%q does not fit", got)
		}
	})
}

func TestWritesThatCannotSucceed(t *testing.T) {
	r, ctx := newRig(t), t.Context()
	r.expectFailure(r.open("", "").Give(ctx, Censure, "a.test", "", ""), api.Unauthorized, "fediseer.api_key is not set")
	r.expectFailure(r.censure("a.test/../../batch/censures"), api.Refused, "is not a domain")
	r.expectFailure(r.client.Give(ctx, "guarantee", "a.test", "", ""), api.Refused, "neither censure nor hesitation")
	if sent := r.Requests(); len(sent) > 0 {
		t.Errorf("sent %q", sent)
	}
	wrong := r.open("", "wrong-key")
	r.expectFailure(wrong.Give(ctx, Censure, "a.test", "", ""), api.Unauthorized, "404 Fediseer does not know the key")
	r.expectFailure(wrong.Withdraw(ctx, Censure, "a.test"), api.Unauthorized, "404 Fediseer does not know the key")

	r.Add(double.Endorsement, double.Home, "friend.test", double.Entry{})
	r.expectFailure(r.censure("friend.test"), api.Refused, "you've endorsed")
	if wait := r.expectFailure(r.censure(double.Home), api.Refused, "yourself"); wait != 0 {
		t.Errorf("a refusal asks for a pause of %v", wait)
	}
	r.seed(double.Censure, double.Home, 2000, "")
	r.expectFailure(r.censure("a.test"), api.Refused, "maximum amount")
	r.Forget("fediseer.test")
	r.expectFailure(r.censure("a.test"), api.Refused, "Only guaranteed instances")
	r.answer(400, `{"message":"bad key `+double.APIKey+`"}`)
	r.expectFailure(r.censure("a.test"), api.Refused, "bad key [secret]")
}

func TestChangesKeepToTheLimitWithoutSending(t *testing.T) {
	r := newRig(t)
	for i := range changesPerMinute {
		r.expect(r.censure(fmt.Sprintf("s%d.test", i)), nil)
		r.clock.Advance(time.Second)
	}
	wait := r.expectFailure(r.client.Withdraw(t.Context(), Censure, "s0.test"), api.Throttled, "20 changes a minute")
	if wait != 40*time.Second || len(r.Requests()) != changesPerMinute {
		t.Errorf("wait %v after %d requests", wait, len(r.Requests()))
	}
	r.clock.Advance(wait)
	r.expect(r.censure("late.test"), nil)
	r.expectFailure(r.censure("later.test"), api.Throttled, "not sent")

	r.client = r.open("", double.APIKey) // a replica, which has its own count
	r.expectFailure(r.censure("later.test"), api.Throttled, "429")
	r.clock.Advance(r.expectFailure(r.censure("later.test"), api.Throttled, "asked for a pause"))
	r.expect(r.censure("later.test"), nil)
}

func TestStanding(t *testing.T) {
	r := newRig(t)
	for _, by := range []string{"a.test", "b.test", "private.test"} {
		r.Add(double.Censure, by, "bad.test", double.Entry{})
	}
	r.SetPrivate("private.test", true)
	r.Add(double.Guarantee, "a.test", "good.test", double.Entry{})
	check := func(host string, want Standing) {
		t.Helper()
		if got, err := r.client.Standing(t.Context(), host); got != want || err != nil {
			t.Errorf("%s: got %+v, %v; want %+v", host, got, err, want)
		}
	}
	for range 2 {
		check("BAD.test", Standing{Censures: 2})
		check("good.test", Standing{Guaranteed: true})
		check("a.test", Standing{}) // it only gave a guarantee
		check("unknown.test", Standing{})
	}
	if sent := r.Requests(); len(sent) != 7 {
		t.Errorf("sent %q", sent)
	}
	r.expect(r.censure("bad.test"), nil)
	check("bad.test", Standing{Censures: 3})
	r.Remove(double.Guarantee, "a.test", "good.test")
	r.clock.Advance(standingTTL)
	check("good.test", Standing{})
}

func TestAFailureIsNoStanding(t *testing.T) {
	r := newRig(t)
	_, err := r.open("", "wrong-key").Standing(t.Context(), double.Home)
	r.expectFailure(err, api.Unauthorized, "401")
	r.answer(200, `{}`)
	_, err = r.client.Standing(t.Context(), "a.test")
	r.expectFailure(err, api.Flaky, "holds no list")
	r.answer(503, "")
	_, err = r.client.Standing(t.Context(), double.Home)
	r.expectFailure(err, api.Down, "503")
	r.override.Store(nil)
	r.clock.Advance(failureTTL)
	if got, err := r.client.Standing(t.Context(), double.Home); !got.Guaranteed || err != nil {
		t.Errorf("after the outage: %+v, %v", got, err)
	}
}

func TestAFloodOfHostsStaysWithinTheLimits(t *testing.T) {
	r := newRig(t)
	flood := func(format string) (answered int) {
		for i := range 200 {
			host := fmt.Sprintf(format, i)
			r.Add(double.Censure, "a.test", host, double.Entry{})
			if _, err := r.client.Standing(t.Context(), host); err == nil {
				answered++
			} else {
				r.expectFailure(err, api.Throttled, "not sent")
			}
		}
		return answered
	}
	if subdomains, sites := flood("s%d.flood.test"), flood("s%d.test"); subdomains != 10 || sites != 20 {
		t.Errorf("answered for %d subdomains and %d sites", subdomains, sites)
	}
	r.expect(r.censure("flood.test"), nil)
	r.clock.Advance(time.Minute)
	if known := flood("s%d.test"); known != 50 || r.Limited() > 0 {
		t.Errorf("answered for %d; Fediseer turned away %d", known, r.Limited())
	}
}
