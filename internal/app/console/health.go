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

// healthCheck is the state of one thing that the gate depends on.
type healthCheck struct {
	Name, Text string
	State      healthState
}

// healthState is the result of a healthCheck. Each value is also a class in the style sheet.
type healthState string

const (
	healthFine    healthState = "fine"
	healthUnknown healthState = "unknown"
	healthFailing healthState = "failing"
)

func (c *Console) healthChecks(ctx context.Context, problems []problem.Report) []healthCheck {
	checks := []healthCheck{c.checkUpstream(problems), c.checkBackend(ctx), c.checkLearning(ctx)}
	cfg := c.deps.Config()
	if len(cfg.Notify) == 0 {
		checks = append(checks, healthCheck{"Alerts", "No channel is set up", healthUnknown})
	} else {
		since := c.deps.FailingChannels()
		for _, name := range slices.Sorted(maps.Keys(since)) {
			one := healthCheck{"Alerts: " + name, "No failure", healthFine}
			if !since[name].IsZero() {
				one.Text = "Began to fail " + c.ago(since[name])
				one.State = healthFailing
			}
			checks = append(checks, one)
		}
	}

	for _, l := range cfg.Lists.Status() {
		one := healthCheck{"List: " + l.Name, plural(l.Entries, "entry") + ", read " + c.ago(l.LoadedAt), healthFine}
		if l.LoadedAt.IsZero() {
			one.Text = "Not loaded yet"
			one.State = healthUnknown
		}
		if l.Err != nil {
			one.Text += ". " + asSentence(clip.Start(l.Err.Error(), 300))
			one.State = healthFailing
		}
		checks = append(checks, one)
	}
	return checks
}

func (c *Console) checkUpstream(problems []problem.Report) healthCheck {
	const name = "Your server"
	forwarded := int(c.deps.Problems.Forwarded.Load())
	missed := int(c.deps.Problems.Unreached.Load())
	hasProblem := slices.ContainsFunc(problems, func(r problem.Report) bool { return r.Key == "upstream" })
	switch {
	case hasProblem || (forwarded == 0 && missed > 0):
		return healthCheck{name, "Deliveries do not reach it", healthFailing}
	case forwarded == 0:
		return healthCheck{name, "Nothing was passed to it yet", healthUnknown}
	case missed > 0:
		return healthCheck{name, fmt.Sprintf("Took %s and missed %s since the gate started",
			plural(forwarded, "delivery"), formatCount(missed)), healthFine}
	}
	return healthCheck{name, "Took " + plural(forwarded, "delivery") + " since the gate started", healthFine}
}

func newBackendStatusCache(now func() time.Time) *lookup.Cache[string] {
	return lookup.New(lookup.Options[string]{
		Now:      now,
		MaxBytes: 4 << 10,
		Size:     func(s string) int { return len(s) },
		MaxLoads: 1,
		Timeout:  15 * time.Second,
	})
}

func (c *Console) checkBackend(ctx context.Context) healthCheck {
	const (
		name     = "Its admin API"
		cacheFor = 30 * time.Second
		wait     = time.Second
	)
	if c.deps.Backend == nil {
		return healthCheck{name, "Not set up, so bans hold at the gate only", healthUnknown}
	}

	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	driver, err := c.backendStatus.Get(ctx, "", func(ctx context.Context) (string, time.Duration, error) {
		server, err := c.deps.Backend.Server(ctx)
		if err != nil {
			return "", cacheFor, err
		}
		_, err = server.Self(ctx)
		return server.Name, cacheFor, err
	})
	switch {
	case errors.Is(err, lookup.ErrLate):
		return healthCheck{name, "No answer yet", healthUnknown}
	case err != nil:
		return healthCheck{name, asSentence(clip.Start(err.Error(), 300)), healthFailing}
	}
	return healthCheck{name, "Logged in (" + driver + ")", healthFine}
}

func (c *Console) cacheUsage() factList {
	row := func(name string, u memo.Usage) fact {
		return fact{name, fmt.Sprintf("%s, %d%% full", plural(u.Entries, "entry"), 100*u.Weight/max(u.Capacity, 1))}
	}
	return factList{
		row("Keys and profiles", c.deps.Actors.Usage()),
		row("Servers", c.deps.Instances.Usage()),
		row("Fetched posts", c.deps.Objects.Usage()),
		row("Picture hashes", c.deps.Pictures.Usage()),
	}
}

// isAboutActions reports whether a problem is about actions. The page of actions shows those better.
func isAboutActions(r problem.Report) bool {
	return r.Key == problem.Breaker || strings.HasPrefix(r.Key, "failed ")
}
