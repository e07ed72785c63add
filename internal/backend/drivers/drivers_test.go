package drivers

import (
	"fmt"
	"log/slog"
	"os"
	"strings"
	"testing"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/base/domain"
	"fedigate/internal/testing/conformance"
	"fedigate/internal/testing/testkit"
	"fedigate/internal/web/fetch"
)

func TestTheDriverFollowsTheVersion(t *testing.T) {
	for release, want := range map[string]string{
		"0.17.4": "Lemmy 0.18", "0.18.5": "Lemmy 0.18", "0.19.0-rc.3": "Lemmy 0.19",
		"0.19.11-19-g2895f45e8": "Lemmy 0.19", "1.0.0-beta.1": "Lemmy 1.0", "1.2.0": "Lemmy 1.0",
	} {
		if got := For("lemmy", release); len(got) != 1 || got[0].Name != want {
			t.Errorf("%s: got %+v", release, got)
		}
	}
	if n := len(For("lemmy", "unknown version")); n != 3 {
		t.Errorf("%d drivers for an unknown version", n)
	}
}

func TestReferenceTableIsCurrent(t *testing.T) {
	table, caveats := "| |", ""
	for _, d := range Drivers() {
		table += " " + d.Name + " |"
	}
	table += "\n|---|" + strings.Repeat("---|", len(Drivers())) + "\n"
	numbers := map[string]int{}
	for _, op := range backend.Ops() {
		table += "| " + string(op) + " |"
		for _, d := range Drivers() {
			can, ok := d.Can[op]
			cell := map[bool]string{true: "yes", false: "-"}[ok]
			switch {
			case can.Final:
				cell = "final"
			case can.Limited:
				cell = "limited"
			case can.OneWay:
				cell = "one way"
			}
			if can.Caveat != "" {
				if numbers[can.Caveat] == 0 {
					numbers[can.Caveat] = len(numbers) + 1
					caveats += fmt.Sprintf("%d. %s\n", len(numbers), can.Caveat)
				}
				cell += fmt.Sprintf("<sup>%d</sup>", numbers[can.Caveat])
			}
			table += " " + cell + " |"
		}
		table += "\n"
	}
	testkit.Generated(t, "docs/backends.md", "abilities", table+"\n"+caveats)
}

// TestLiveServer runs the conformance suite on the server that the environment names.
// docs/live-tests.md lists the variables.
func TestLiveServer(t *testing.T) {
	env := func(name string) string { return os.Getenv("FEDIGATE_LIVE_" + name) }
	if env("URL") == "" {
		t.Skip("FEDIGATE_LIVE_URL is not set")
	}
	open := func(token string) *Server {
		c := Connect(Options{
			Settings: Settings{URL: env("URL"), Token: token, SilenceRole: env("SILENCE_ROLE")}, Domain: env("DOMAIN"),
			Transport: fetch.Configured(nil, nil), Store: testkit.Store(t, time.Now), Now: time.Now, Log: slog.New(
				slog.DiscardHandler,
			),
		})
		t.Cleanup(c.Close)
		server, err := c.Server(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		return server
	}
	bot := open(env("TOKEN"))
	fixture := conformance.Fixture{
		Driver: bot.Driver, Bot: bot.Backend, Destroy: env("DESTROY") == "yes",
		Author: backend.Who{ID: env("AUTHOR"), Host: domain.Of(env("AUTHOR")), Name: env("AUTHOR_NAME")},
		Post:   env("POST"), Comment: env("COMMENT"), Community: env("COMMUNITY"), Tag: env("TAG"), Dropped: env("DROPPED"),
		Spares: strings.Fields(env("SPARES")), Member: env("MEMBER"), LocalCommunity: env("LOCAL_COMMUNITY"),
		ToApprove: env("TO_APPROVE"), ToDeny: env("TO_DENY"), ToFetch: env("TO_FETCH"), Allowlist: env("ALLOWLIST") == "yes",
		Wait: time.Sleep,
	}
	if env("SECOND_TOKEN") != "" {
		fixture.Human = open(env("SECOND_TOKEN")).Backend
	}
	conformance.Run(t, func(*testing.T) conformance.Fixture { return fixture })
}
