package notify

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"fedigate/internal/record/alert"
	"fedigate/internal/record/problem"
	"fedigate/internal/store"
	"fedigate/internal/web/api"
)

func TestATroubleIsToldOnceUntilItClearsOrHoursPass(t *testing.T) {
	hook, deaf := &inbox{}, &inbox{}
	f := newFixture(t, logTable+"digest = '1d'\n"+logTable+"trouble = false\n", hook, deaf)
	fail := func(want int) {
		t.Helper()
		f.src.Problems.ReloadFailed(errors.New("config.toml:3: unknown key"))
		f.pass(5 * time.Second)
		got(t, hook, want)
	}
	fail(1)
	says(t, hook.last(), "A reload failed", "«config.toml:3: unknown key»", "fedigate check")
	f.start(f.src)
	fail(1)
	f.src.Problems.Clear(problem.Reload)
	fail(2)
	f.pass(remindAfter)
	fail(3)
	got(t, deaf, 0)
}

func TestTheUpstreamDown(t *testing.T) {
	hook := &inbox{}
	f := newFixture(t, logTable, hook)
	outage := func(d time.Duration, want int) {
		t.Helper()
		f.src.Problems.Unreached.Add(5)
		f.pass(d)
		f.src.Problems.Forwarded.Add(1)
		f.pass(time.Second)
		got(t, hook, want)
	}
	outage(5*time.Second, 0) // a restart
	outage(time.Minute, 1)
	says(t, hook.last(), "The upstream is down", "the last 5 deliveries")
	outage(time.Minute, 1) // it flaps
	f.pass(flapPause)
	outage(time.Minute, 2)
}

func TestAJumpInRefusals(t *testing.T) {
	for name, c := range map[string]struct {
		good, signatures, hosts int64
		want                    string
	}{
		"a few forgeries":      {0, 19, 2, "nothing was sent"},
		"a small share":        {1000, 100, 100, "nothing was sent"},
		"many bad signatures":  {20, 20, 0, "fail their signature check\n«20 of the last 40 deliveries»"},
		"every Host rewritten": {0, 0, 3, "rewritten Host"},
	} {
		t.Run(name, func(t *testing.T) {
			hook := &inbox{}
			f := newFixture(t, logTable, hook)
			board := f.src.Problems
			board.Forwarded.Add(c.good)
			board.BadSignatures.Add(c.signatures)
			board.RewrittenHosts.Add(c.hosts)
			board.Stopped.Add(c.signatures + c.hosts)
			f.pass(time.Minute)
			says(t, hook.last(), c.want)
		})
	}
}

func TestAFailingStoreIsToldPastTheOutbox(t *testing.T) {
	hook := &inbox{}
	f := newFixture(t, logTable, hook)
	f.disk.full.Store(true)
	for range 3 {
		f.src.Problems.StoreFailed(errors.New("no space left on device"))
		f.pass(time.Second)
	}
	got(t, hook, 1)
	says(t, hook.last(), "store is failing", "no space left")
}

func TestAChannelThatPanicsCostsNoOther(t *testing.T) {
	buggy, other := &inbox{fail: func(alert.Message) error { panic("a planted bug") }}, &inbox{}
	f := newFixture(t, logTable+logTable, buggy, other)
	f.src.Problems.StoreFailed(errors.New("no space left on device"))
	f.pass(time.Second)
	got(t, other, 1)

	var results []error
	Try(t.Context(), f.src.Channels, f.cfg.Settings, "hello", func(_ string, err error) { results = append(results, err) })
	if got := fmt.Sprint(results); got != "[a bug in the gate: a planted bug <nil>]" {
		t.Errorf("Try: %s", got)
	}
}

// panickingStore panics when it is asked for a key with "poison" in it.
type panickingStore struct{ store.Store }

func (j panickingStore) Get(ctx context.Context, b store.Bucket, key string) ([]byte, error) {
	if strings.Contains(key, "poison") {
		panic("a planted bug")
	}
	return j.Store.Get(ctx, b, key)
}

func TestATroubleThatPanicsCostsNoOther(t *testing.T) {
	hook := &inbox{}
	f := newFixture(t, logTable, hook)
	f.src.Store = panickingStore{f.disk}
	f.src.Problems.ListFailed("poison", errors.New("404"))
	f.src.Problems.ReloadFailed(errors.New("config.toml:3: unknown key"))
	f.pass(5 * time.Second)
	got(t, hook, 1)
	says(t, hook.last(), "A reload failed")
}

func TestADeadChannelIsToldToTheOthers(t *testing.T) {
	dead, other := &inbox{fail: failing(api.Down)}, &inbox{}
	f := newFixture(t, logTable+"name = 'pager'\n"+logTable+rule("spam", "'notify'"), dead, other)
	f.judge(f.post("eve@a.test"))
	f.pass(30 * time.Second)
	got(t, other, 1)
	f.pass(10 * time.Minute)
	got(t, other, 2)
	says(t, other.last(), "Alerts do not reach pager", "it broke")
	says(t, f.say("status", ""), "Channel pager: failing for 10m", "1 decision: 0 dropped")
	dead.fail = nil
	f.pass(2 * time.Minute)
	got(t, dead, 1)
}

func TestReportsThatTheServerCannotFileFoldIntoAWave(t *testing.T) {
	hook := &inbox{}
	f := newFixture(t, logTable+rule("spam", "'drop'"), hook)
	for i := range 50 {
		id := f.judge(f.post(fmt.Sprintf("u%d@a.test", i)))
		f.src.Problems.Raise(problem.Report{Key: "report " + id, Severity: alert.Warning, Decision: id, Rule: "spam"})
	}
	f.pass(time.Minute)
	got(t, hook, 1)
	says(t, hook.last(), "spam: reports an account", "50 authors")
}

func TestWhatIsRaisedOnceIsToldAgainWhileItLasts(t *testing.T) {
	hook := &inbox{}
	f := newFixture(t, "[enforce]\nbans_per_hour = 0\n"+logTable+rule("spam", "'drop', 'ban'"), hook)
	f.judge(f.post("eve@a.test"))
	f.src.Problems.ReloadFailed(errors.New("config.toml:3: unknown key"))
	f.pass(remindAfter - time.Hour)
	got(t, hook, 2)
	f.pass(2 * time.Hour)
	got(t, hook, 4)

	f.start(f.src)
	must(0, f.raiseOpenBreaker(t.Context()))
	f.pass(remindAfter)
	got(t, hook, 5)
	says(t, hook.last(), "The breaker has opened")
	f.say("approve all", "")
	f.pass(2 * remindAfter)
	got(t, hook, 5)
}

func TestAnActionThatFailsForGoodIsTold(t *testing.T) {
	fediseer := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, `{"message": "Input payload validation failed"}`, http.StatusBadRequest)
	}))
	defer fediseer.Close()
	hook := &inbox{}
	f := newFixture(
		t,
		fmt.Sprintf("[fediseer]\nurl = %q\napi_key = 'example-key'\n", fediseer.URL)+logTable+rule("spam", "'drop', 'censure'"),
		hook,
	)
	id := f.judge(f.post("eve@a.test"))
	for range 12 {
		f.enforcer.Drain(t.Context())
		f.pass(10 * time.Second)
	}
	got(t, hook, 1)
	says(t, hook.last(), "An action failed for good: censure", id, "on a.test", "validation failed", "fedigate actions retry")
}
