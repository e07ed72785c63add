package notify

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"fedigate/internal/moderation/mod"
	"fedigate/internal/record/alert"
)

func declaration(name mod.Name) mod.Command {
	c, _ := mod.Lookup(name)
	return c
}

func TestParseOrder(t *testing.T) {
	for typed, want := range map[string]string{
		"eve@a.test": `"eve@a.test" map[] false`,
		"two words — --reason buy it now —yes":   `"two words —" map[reason:buy it now] true`,
		"eve@a.test --Gate-Only --duration 7d":   `"eve@a.test" map[duration:7d gate-only:true] false`,
		"eve@a.test --durration 7d":              `mod ban has no option "durration"`,
		"eve@a.test --duration --gate-only":      `--duration needs a TIME`,
		"--gate-only eve@a.test":                 `--gate-only takes no value`,
		"eve@a.test --yes please --duration 10d": `--yes takes no value`,
	} {
		order, err := parseOrder(declaration("ban"), strings.Fields(typed))
		got := fmt.Sprintf("%q %v %t", order.Target, order.Options, order.Confirmed)
		if err != nil {
			got = err.Error()
		}
		if got != want {
			t.Errorf("%s: got %s, want %s", typed, got, want)
		}
	}
}

func FuzzParseOrder(f *testing.F) {
	f.Add("eve@a.test --reason spam —yes")
	f.Fuzz(func(t *testing.T, typed string) {
		order, err := parseOrder(declaration("ban"), strings.Fields(typed))
		if err == nil && order.Confirmed && !strings.Contains(strings.ToLower(typed), "yes") {
			t.Errorf("%q counts as confirmed", typed)
		}
	})
}

func TestADeclarationIsEnoughForARoomCommand(t *testing.T) {
	f := newFixture(t, logTable)
	run := func(name mod.Name, typed string) alert.Message {
		r := &request{roomCommands: roomCommands{f.notifier, f.tables[0]}, by: "@mod:home.test", args: strings.Fields(typed)}
		a, err := generatedCommand(declaration(name)).run(r, t.Context())
		if err != nil {
			a.title = err.Error()
		}
		return alert.Message{Title: a.title, Lines: a.lines}
	}

	says(t, run("defederate", "b.test --duration 7d"), "mod defederate: 1 action", "done defederate", "until")
	f.banned("b.test", true)
	says(t, run("appoint", "ann --admin"), "not offered in a room")

	f.runOrder = func(context.Context, mod.Order) (mod.Outcome, error) { return mod.Outcome{Question: "Really?"}, nil }
	says(t, run("purge", "eve@a.test"), "Not done yet", "Really?", "!mod purge «eve@a.test» --yes")
}
