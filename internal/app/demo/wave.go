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
	// historyLength is how far in the past the demo's clock starts, so that the chart has something to show.
	historyLength = time.Hour
	// waveAge is how long ago the wave began.
	waveAge = 16 * time.Minute
	// waveRise is how long the wave takes to reach its full strength.
	waveRise = 9 * time.Minute
	// maxTrafficTime ends the live traffic, which bounds what the stand-ins keep in memory.
	maxTrafficTime = time.Hour
)

// clock runs behind the real one until it has caught up.
type clock struct {
	real   func() time.Time
	behind atomic.Int64
}

func (c *clock) now() time.Time { return c.real().Add(-time.Duration(c.behind.Load())) }

// runWave quickly sends an hour of past traffic, prints a login link, and then sends more in real time.
func (s *session) runWave(ctx context.Context, stay time.Duration) error {
	if err := s.writeConfig(rules + waveRules); err != nil {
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
	link := console.LoginLink("http://"+s.gate.AdminAddr().String(), receipt.Token)
	fmt.Fprintf(s.out, "\nThe wave goes on. Open the console in a browser; Ctrl-C ends the demo.\n\n    %s\n\n", link)
	fmt.Fprintln(s.out, `One scam gets past every rule. To stop it, press "See the wave", "Stop and clean up" and "Stop it".`)

	if stay != UntilStopped {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, stay)
		defer cancel()
	}

	for range maxTrafficTime / time.Minute {
		deliveries := people.nextMinute(1)
		for _, d := range deliveries {
			select {
			case <-ctx.Done():
				return nil
			case <-time.After(time.Minute / time.Duration(len(deliveries))):
			}
			if _, _, err := s.deliver(context.WithoutCancel(ctx), d); err != nil {
				return err
			}
		}
	}
	<-ctx.Done()
	return nil
}

// catchUp moves the clock to the present one minute at a time, and sends each minute's traffic.
func (s *session) catchUp(ctx context.Context, people *crowd) error {
	for s.clock.behind.Load() > 0 {
		// Move to the start of the next minute, so that each pass fills one bar of the chart.
		now := s.clock.now()
		toNextMinute := now.Truncate(time.Minute).Add(time.Minute).Sub(now)
		behind := max(0, time.Duration(s.clock.behind.Load())-toNextMinute)
		s.clock.behind.Store(int64(behind))
		err := s.gate.FlushStats(ctx)
		if err != nil || behind == 0 {
			return err
		}
		strength := min(1, max(0, float64(waveAge-behind)/float64(waveRise)))
		for _, d := range people.nextMinute(strength) {
			if _, _, err := s.deliver(ctx, d); err != nil {
				return err
			}
		}
	}
	return nil
}
