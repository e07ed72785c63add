package notify

import (
	"cmp"
	"context"
	"crypto/rand"
	"log/slog"
	"sync"

	"fedigate/internal/alert"
	"fedigate/internal/clip"
	"fedigate/internal/config"
	"fedigate/internal/facts"
)

// Try sends text once to each destination, whatever its filters and past the outbox.
// It tells result of each, in the order of the configuration.
func Try(ctx context.Context, sources *facts.Sources, s *config.Settings, log *slog.Logger, text string, result func(name string, err error)) {
	type try struct {
		name string
		err  error
	}
	var tries []*try
	var all sync.WaitGroup
	o := newOpener(sources, s, log)
	for _, t := range s.Notify {
		dests, err := o.open(t)
		if err != nil {
			tries = append(tries, &try{cmp.Or(t.Name, t.Type), err})
			continue
		}
		for _, d := range dests {
			m := alert.Message{Key: digest(rand.Text()), Severity: alert.Info, Title: "Test alert from the gate of " + s.Server.Domain, Lines: []alert.Line{{plain(clip.Line(text))}}}
			m.Data = alert.Data{Type: "test", Time: sources.Now().UTC(), Severity: m.Severity, Title: m.Title, Detail: text}
			this := &try{name: d.name}
			tries = append(tries, this)
			all.Go(func() { _, this.err = d.send(ctx, m) })
		}
	}
	all.Wait()
	for _, t := range tries {
		result(t.name, t.err)
	}
}
