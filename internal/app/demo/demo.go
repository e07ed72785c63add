// Package demo runs the real gate between stand-ins, all on loopback.
package demo

import (
	"context"
	_ "embed" // for the policy
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"fedigate/internal/app/daemon"
	"fedigate/internal/app/standin"
	"fedigate/internal/moderation/explain"
	"fedigate/internal/record/journal"
	"fedigate/internal/store"
	"fedigate/internal/store/control"
)

//go:embed policy.toml
var rules string

const (
	ownDomain = "home.example"
	settings  = `
[server]
listen   = "127.0.0.1:0"
upstream = %q
domain   = %q

[admin]
listen = "127.0.0.1:0"

[fetch]
connect_to = { "*" = %q }
`
)

// stage is a gate with stand-ins on both sides.
type stage struct {
	out      io.Writer
	dir      string
	inbox    string
	clock    *clock
	gate     *daemon.Daemon
	remote   *standin.Remote
	upstream *standin.Upstream
	journal  *journal.Journal
}

// UntilStopped keeps the console open until the context ends.
const UntilStopped time.Duration = -1

// Run sends some deliveries through a gate, and prints what became of each. Unless
// stay is zero, it then keeps a console open for that long, with a wave in progress.
func Run(ctx context.Context, out io.Writer, realTime func() time.Time, stay time.Duration) (err error) {
	s := stage{out: out, clock: &clock{real: realTime}}
	if stay != 0 {
		s.clock.behind.Store(int64(past))
	}
	now := s.clock.now
	s.dir, err = os.MkdirTemp("", "fedigate-demo")
	if err != nil {
		return err
	}
	defer os.RemoveAll(s.dir)
	s.remote, err = standin.NewRemote(now)
	if err != nil {
		return err
	}
	defer s.remote.Close()
	s.upstream, err = standin.NewUpstream()
	if err != nil {
		return err
	}
	defer s.upstream.Close()

	if err := s.configure(rules); err != nil {
		return err
	}
	s.gate, err = daemon.Start(ctx, s.configPath(), io.Discard, now)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.gate.Close()) }()
	reader, err := control.Open(ctx, filepath.Join(s.dir, "data"), now)
	if err != nil {
		return err
	}
	defer reader.Close()
	s.inbox, s.journal = "http://"+s.gate.Addr().String()+"/inbox", journal.New(store.ReadOnly(reader), now)
	if err := s.play(ctx, scenes(s.remote, now())); err != nil {
		return err
	}
	if stay == 0 {
		_, err = fmt.Fprintln(out, "\nOn a terminal, or with --for 10m, the demo goes on to a console with a spam wave in progress.")
		return err
	}
	if err = s.wave(ctx, stay); ctx.Err() != nil { // Ctrl-C is the way to end it
		err = nil
	}
	return err
}

func (s *stage) configPath() string { return filepath.Join(s.dir, "config.toml") }

func (s *stage) configure(policy string) error {
	return os.WriteFile(s.configPath(), fmt.Appendf([]byte(policy), settings, s.upstream.URL, ownDomain, s.remote.URL), 0o600)
}

func (s *stage) play(ctx context.Context, all []scene) error {
	fmt.Fprintf(s.out, "A real gate, between stand-in servers on loopback. Its policy:\n\n%s\n", rules)
	const row = "%-47s %-7v %-9s %s"
	fmt.Fprintf(s.out, row+"\n", "DELIVERY", "ANSWER", "UPSTREAM", "DECISION")
	var previous, shown journal.Record
	for _, sc := range all {
		status, body, err := s.deliver(ctx, sc)
		if err != nil {
			return fmt.Errorf("%s: %w", sc.title, err)
		}
		latest := previous
		if err := s.journal.Each(ctx, time.Time{}, func(r journal.Record) bool { latest = r; return false }); err != nil {
			return err
		}
		arrived, decision := "-", "forward"
		if s.upstream.Has(body) {
			arrived = "arrived"
		}
		if latest.ID != previous.ID {
			decision = strings.TrimSpace(fmt.Sprintf("%s: %s %s", latest.Verdict, latest.Cause, strings.Join(latest.Rules, ", ")))
		}
		previous = latest
		if sc.explained {
			shown = latest
		}
		fmt.Fprintf(s.out, row+"\n", sc.title, status, arrived, decision)
	}
	fmt.Fprintf(s.out, "\n$ fedigate explain %s\n", shown.ID)
	for i := range shown.Steps {
		shown.Steps[i].Source = filepath.Base(shown.Steps[i].Source)
	}
	return explain.New([]journal.Record{shown}, nil).Write(s.out)
}

func (s *stage) deliver(ctx context.Context, sc scene) (status int, body []byte, err error) {
	body = sc.activity.Bytes()
	req, err := sc.signer.Request(ctx, s.inbox, ownDomain, body)
	if err != nil {
		return 0, nil, err
	}
	if sc.tampered {
		body = []byte(strings.Replace(string(body), "tomatoes", "potatoes", 1))
		req.Body = io.NopCloser(strings.NewReader(string(body)))
	}
	// No proxy from the environment, and no idle connection left behind.
	resp, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(req)
	if err != nil {
		return 0, nil, err
	}
	return resp.StatusCode, body, resp.Body.Close()
}
