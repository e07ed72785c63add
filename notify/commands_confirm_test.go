package notify

import (
	"context"
	"fmt"
	"net/http/httptest"
	"slices"
	"testing"
	"time"

	"fedigate/internal/moderation/mod"
	"fedigate/internal/record/ledger"
	"fedigate/internal/testing/doubles"
	"fedigate/internal/testing/doubles/mastodon"
	"fedigate/internal/testing/testkit"
)

func TestARoomIsAskedBeforeWhatIsFinal(t *testing.T) {
	all := mastodon.Doubles()
	double := all[slices.IndexFunc(all, func(d doubles.Double) bool { return d.Driver == "GoToSocial" })]
	server := httptest.NewServer(must(double.Serve(doubles.NewWorld(time.Now), testkit.CorpusIfAny(t, "api"))))
	defer server.Close()
	f := newFixture(t, fmt.Sprintf("[backend]\nurl = %q\ntoken = %q\nallow_irreversible = true\n", server.URL, doubles.BotToken)+
		"[fetch]\nconnect_to = { '*' = '"+server.URL+"' }\n"+logTable+rule("spam", "'drop'"))
	id := f.judge(f.post("eve@a.test"))

	says(t, f.say("ban "+id, ""), "Not done yet", "deletes the account", " confirm", " gate-only")
	says(t, f.say("defederate b.test", ""), "Not done yet", "!defederate ")
	f.banned(eve, false)
	f.banned("b.test", false)

	says(t, f.say("ban "+id+" 1d", ""), "at the gate only", "cannot lift it")
	says(t, f.say("defederate b.test gate-only", ""), "Done, at the gate only")
	f.banned(eve, true)
	f.banned("b.test", true)

	// With the question answered, the action is queued for the server. No worker runs here to wait for.
	f.runOrder = func(ctx context.Context, order mod.Order) (mod.Outcome, error) {
		_, err := f.commands.Do(ctx, order)
		return mod.Outcome{}, err
	}
	f.say("ban "+id+" confirm", "")
	if ban := must(ledger.Get(t.Context(), f.disk, id+"-m2")); !ban.Confirmed || ban.GateOnly {
		t.Errorf("the confirmed ban is %+v", ban)
	}
}
