package console

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"fedigate/internal/base/clip"
	"fedigate/internal/base/lookup"
	"fedigate/internal/base/memo"
	"fedigate/internal/record/problem"
)

// check is the state of one thing that the gate depends on.
type check struct {
	Name, Text string
	State      state
}

// state is also a class of the style sheet.
type state string

const (
	fine    state = "fine"
	unknown state = "unknown"
	failing state = "failing"
)

func (c *Console) health(ctx context.Context, troubles []problem.Report) []check {
	checks := []check{c.upstream(troubles), c.backendCheck(ctx)}
	cfg := c.src.Config()
	if len(cfg.Notify) == 0 {
		checks = append(checks, check{"Alerts", "No channel is set up", unknown})
	} else {
		since := c.src.FailingChannels()
		for _, name := range slices.Sorted(maps.Keys(since)) {
			one := check{"Alerts: " + name, "No failure", fine}
			if !since[name].IsZero() {
				one.Text, one.State = "Began to fail "+c.ago(since[name]), failing
			}
			checks = append(checks, one)
		}
	}
	for _, l := range cfg.Lists.Status() {
		one := check{"List: " + l.Name, plural(l.Entries, "entry") + ", read " + c.ago(l.LoadedAt), fine}
		if l.LoadedAt.IsZero() {
			one.Text, one.State = "Not loaded yet", unknown
		}
		if l.Err != nil {
			one.Text, one.State = one.Text+". "+sentence(clip.Start(l.Err.Error(), 300)), failing
		}
		checks = append(checks, one)
	}
	return checks
}

func (c *Console) upstream(troubles []problem.Report) check {
	const name = "Your server"
	took, missed := int(c.src.Troubles.Forwarded.Load()), int(c.src.Troubles.Unreached.Load())
	switch {
	case took == 0 && missed > 0, slices.ContainsFunc(troubles, func(r problem.Report) bool { return r.Key == "upstream" }):
		return check{name, "Deliveries do not reach it", failing}
	case took == 0:
		return check{name, "Nothing was passed to it yet", unknown}
	case missed > 0:
		return check{name, fmt.Sprintf("Took %s and missed %s since the gate started", plural(took, "delivery"), count(missed)), fine}
	}
	return check{name, "Took " + plural(took, "delivery") + " since the gate started", fine}
}

func newBackendCheck(now func() time.Time) *lookup.Cache[string] {
	return lookup.New(lookup.Options[string]{Now: now, MaxBytes: 4 << 10, Size: func(s string) int { return len(s) }, MaxLoads: 1, Timeout: 15 * time.Second})
}

func (c *Console) backendCheck(ctx context.Context) check {
	const name, kept, wait = "Its admin API", 30 * time.Second, time.Second
	if c.src.Backend == nil {
		return check{name, "Not set up, so bans hold at the gate only", unknown}
	}
	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	driver, err := c.backend.Get(ctx, "", func(ctx context.Context) (string, time.Duration, error) {
		server, err := c.src.Backend.Server(ctx)
		if err != nil {
			return "", kept, err
		}
		_, err = server.Self(ctx)
		return server.Name, kept, err
	})
	switch {
	case errors.Is(err, lookup.ErrLate):
		return check{name, "No answer yet", unknown}
	case err != nil:
		return check{name, sentence(clip.Start(err.Error(), 300)), failing}
	}
	return check{name, "Logged in (" + driver + ")", fine}
}

func (c *Console) caches() sheet {
	row := func(name string, u memo.Usage) fact {
		return fact{name, fmt.Sprintf("%s, %d%% full", plural(u.Entries, "entry"), 100*u.Weight/max(u.Capacity, 1))}
	}
	return sheet{
		row("Keys and profiles", c.src.Actors.Usage()), row("Servers", c.src.Instances.Usage()),
		row("Fetched posts", c.src.Objects.Usage()), row("Picture hashes", c.src.Pictures.Usage()),
	}
}

// aboutActions reports whether a trouble is one that the page of actions shows better.
func aboutActions(r problem.Report) bool {
	return r.Key == problem.Breaker || strings.HasPrefix(r.Key, "failed ")
}
