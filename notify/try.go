package notify

import (
	"cmp"
	"context"
	"crypto/rand"
	"sync"

	"fedigate/internal/base/clip"
	"fedigate/internal/base/panics"
	"fedigate/internal/config"
	"fedigate/internal/record/alert"
)

// Try sends text once to each destination, whatever its filters and past the outbox.
// It tells result of each, in the order of the configuration.
func Try(ctx context.Context, env alert.Env, s *config.Settings, text string, result func(name string, err error)) {
	for _, t := range tryEach(env, s, func(d *destination, t *alert.Check) {
		m := alert.Message{
			Key: digest(rand.Text()), Severity: alert.Info, Title: "Test alert from the gate of " + s.Server.Domain,
			Lines: []alert.Line{{plain(clip.Line(text))}},
		}
		m.Data = alert.Data{Type: "test", Time: env.Now().UTC(), Severity: m.Severity, Title: m.Title, Detail: text}
		_, t.Err = d.send(ctx, m)
	}) {
		result(t.Name, t.Err)
	}
}

// Verify tries each destination as far as it can without sending anything.
func Verify(ctx context.Context, env alert.Env, s *config.Settings) []*alert.Check {
	return tryEach(env, s, func(d *destination, t *alert.Check) {
		if v, ok := d.channel.(alert.Verifier); ok {
			t.Found, t.Err = v.Verify(ctx)
		}
	})
}

// tryEach tries all destinations at once, so that a dead one costs a single time-out.
func tryEach(env alert.Env, s *config.Settings, try func(*destination, *alert.Check)) (checks []*alert.Check) {
	var all sync.WaitGroup
	o := newOpener(env)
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
				bug := panics.Contain(env.Log, "a channel failed", func() { try(d, check) }, "channel", d.name)
				if bug != nil {
					check.Err = bug
				}
			})
		}
	}
	all.Wait()
	return checks
}
