package demo

import (
	"context"
	_ "embed" // for the rules
	"fmt"
	"sync/atomic"
	"time"

	"fedigate/internal/app/console"
	"fedigate/internal/app/logins"
)

//go:embed wave.toml
var waveRules string

const (
	// past is how far back the demo's clock starts, so that the chart has something to show.
	past = time.Hour
	// The wave began waveAge ago, and takes waveRise to reach its height.
	waveAge, waveRise = 16 * time.Minute, 9 * time.Minute
	// trafficLasts bounds what the stand-ins keep in memory.
	trafficLasts = time.Hour
)

// clock runs behind the real one until it has caught up.
type clock struct {
	real   func() time.Time
	behind atomic.Int64
}

func (c *clock) now() time.Time { return c.real().Add(-time.Duration(c.behind.Load())) }

// wave sends an hour's traffic at speed, prints a login link, and keeps sending in real time.
func (s *stage) wave(ctx context.Context, stay time.Duration) error {
	if err := s.configure(rules + waveRules); err != nil {
		return err
	}
	if err := s.gate.Reload(ctx); err != nil {
		return err
	}
	people, err := newCrowd(s.remote, s.clock.now)
	if err != nil {
		return err
	}
	fmt.Fprint(s.out, "\nNow an hour of traffic at speed, with two more rules and a spam wave...\n")
	if err := s.catchUp(ctx, people); err != nil {
		return err
	}
	receipt, err := s.gate.Admit(ctx, logins.Order{Name: "demo", Link: 24 * time.Hour, Session: 24 * time.Hour})
	if err != nil {
		return err
	}
	fmt.Fprintf(s.out, "\nThe wave goes on. Open the console in a browser; Ctrl-C ends the demo.\n\n    %s\n\n", console.LoginLink("http://"+s.gate.AdminAddr().String(), receipt.Token))
	if stay != UntilStopped {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, stay)
		defer cancel()
	}
	for range trafficLasts / time.Minute {
		scenes := people.minute(1)
		for _, sc := range scenes {
			select {
			case <-ctx.Done():
				return nil
			case <-time.After(time.Minute / time.Duration(len(scenes))):
			}
			if _, _, err := s.deliver(context.WithoutCancel(ctx), sc); err != nil {
				return err
			}
		}
	}
	<-ctx.Done()
	return nil
}

func (s *stage) catchUp(ctx context.Context, people *crowd) error {
	for s.clock.behind.Load() > 0 {
		// To the start of the next minute, so that each bar of the chart gets one turn.
		now := s.clock.now()
		behind := max(0, time.Duration(s.clock.behind.Load())-now.Truncate(time.Minute).Add(time.Minute).Sub(now))
		s.clock.behind.Store(int64(behind))
		err := s.gate.FlushTally(ctx)
		if err != nil || behind == 0 {
			return err
		}
		for _, sc := range people.minute(min(1, max(0, float64(waveAge-behind)/float64(waveRise)))) {
			if _, _, err := s.deliver(ctx, sc); err != nil {
				return err
			}
		}
	}
	return nil
}
