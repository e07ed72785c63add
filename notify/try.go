package notify

import (
	"cmp"
	"context"
	"crypto/rand"
	"log/slog"
	"sync"

	"fedigate/internal/base/clip"
	"fedigate/internal/base/panics"
	"fedigate/internal/config"
	"fedigate/internal/facts"
	"fedigate/internal/record/alert"
)

// Try sends text once to each destination, whatever its filters and past the outbox.
// It tells result of each, in the order of the configuration.
func Try(ctx context.Context, sources *facts.Sources, s *config.Settings, log *slog.Logger, text string, result func(name string, err error)) {
	for _, t := range tryEach(sources, s, log, func(d *destination, t *alert.Check) {
		m := alert.Message{Key: digest(rand.Text()), Severity: alert.Info, Title: "Test alert from the gate of " + s.Server.Domain, Lines: []alert.Line{{plain(clip.Line(text))}}}
		m.Data = alert.Data{Type: "test", Time: sources.Now().UTC(), Severity: m.Severity, Title: m.Title, Detail: text}
		_, t.Err = d.send(ctx, m)
	}) {
		result(t.Name, t.Err)
	}
}

// Verify tries each destination as far as it can without sending anything.
func Verify(ctx context.Context, sources *facts.Sources, s *config.Settings) []*alert.Check {
	return tryEach(sources, s, sources.Log, func(d *destination, t *alert.Check) {
		if v, ok := d.channel.(alert.Verifier); ok {
			t.Found, t.Err = v.Verify(ctx)
		}
	})
}

// tryEach tries all destinations at once, so that a dead one costs a single time-out.
func tryEach(sources *facts.Sources, s *config.Settings, log *slog.Logger, try func(*destination, *alert.Check)) (checks []*alert.Check) {
	var all sync.WaitGroup
	o := newOpener(sources, s, log)
	for _, t := range s.Notify {
		dests, err := o.open(t)
		if err != nil {
			checks = append(checks, &alert.Check{Name: cmp.Or(t.Name, t.Type), Type: t.Type, Err: err})
			continue
		}
		for _, d := range dests {
			check := &alert.Check{Name: d.name, Type: t.Type}
			checks = append(checks, check)
			all.Go(func() {
				if bug := panics.Contain(log, "a channel failed", func() { try(d, check) }, "channel", d.name); bug != nil {
					check.Err = bug
				}
			})
		}
	}
	all.Wait()
	return checks
}
