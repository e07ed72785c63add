// Package demo does the work of `fedigate demo`: it runs the real gate between stand-in servers,
// all on loopback. Start at Run.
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
	ownDomain        = "home.example"
	settingsTemplate = `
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

// session is a running demo: a gate with stand-in servers on both sides.
type session struct {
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

// Run sends some deliveries through a gate, and prints what happened to each. Unless stay is
// zero, it then keeps a console open for that long, with a spam wave in progress.
func Run(ctx context.Context, out io.Writer, realTime func() time.Time, stay time.Duration) (err error) {
	s := session{out: out, clock: &clock{real: realTime}}
	if stay != 0 {
		s.clock.behind.Store(int64(historyLength))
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

	if err := s.writeConfig(rules); err != nil {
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
	s.inbox = "http://" + s.gate.Addr().String() + "/inbox"
	s.journal = journal.New(store.ReadOnly(reader), now)

	if err := s.showExamples(ctx, exampleDeliveries(s.remote, now())); err != nil {
		return err
	}
	if stay == 0 {
		_, err = fmt.Fprintln(out,
			"\nOn a terminal, or with --for 10m, the demo goes on to a console with a spam wave in progress.")
		return err
	}

	err = s.runWave(ctx, stay)
	if ctx.Err() != nil { // Ctrl-C is the normal way to end the demo
		err = nil
	}
	return err
}

func (s *session) configPath() string { return filepath.Join(s.dir, "config.toml") }

func (s *session) writeConfig(policy string) error {
	return os.WriteFile(s.configPath(),
		fmt.Appendf([]byte(policy), settingsTemplate, s.upstream.URL, ownDomain, s.remote.URL), 0o600)
}

// showExamples sends each delivery and prints a row of the table for it. It then explains one decision.
func (s *session) showExamples(ctx context.Context, all []delivery) error {
	fmt.Fprintf(s.out, "A real gate, between stand-in servers on loopback. Its policy:\n\n%s\n", rules)
	const row = "%-47s %-7v %-9s %s"
	fmt.Fprintf(s.out, row+"\n", "DELIVERY", "ANSWER", "UPSTREAM", "DECISION")
	var previous, shown journal.Record
	for _, d := range all {
		status, body, err := s.deliver(ctx, d)
		if err != nil {
			return fmt.Errorf("%s: %w", d.title, err)
		}
		latest := previous
		err = s.journal.Each(ctx, time.Time{}, func(r journal.Record) bool {
			latest = r
			return false // only the newest record is needed
		})
		if err != nil {
			return err
		}
		arrived, decision := "-", "forward"
		if s.upstream.Has(body) {
			arrived = "arrived"
		}
		if latest.ID != previous.ID {
			decision = strings.TrimSpace(fmt.Sprintf("%s: %s %s", latest.Verdict,
				latest.Cause, strings.Join(latest.Rules, ", ")))
		}
		previous = latest
		if d.explained {
			shown = latest
		}
		fmt.Fprintf(s.out, row+"\n", d.title, status, arrived, decision)
	}

	fmt.Fprintf(s.out, "\n$ fedigate explain %s\n", shown.ID)
	for i := range shown.Steps {
		shown.Steps[i].Source = filepath.Base(shown.Steps[i].Source)
	}
	return explain.New([]journal.Record{shown}, nil).Write(s.out)
}

func (s *session) deliver(ctx context.Context, d delivery) (status int, body []byte, err error) {
	body = d.activity.Bytes()
	req, err := d.signer.Request(ctx, s.inbox, ownDomain, body)
	if err != nil {
		return 0, nil, err
	}
	if d.tampered {
		body = []byte(strings.Replace(string(body), "tomatoes", "potatoes", 1))
		req.Body = io.NopCloser(strings.NewReader(string(body)))
	}

	// A new transport uses no proxy from the environment, and leaves no idle connection behind.
	resp, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(req)
	if err != nil {
		return 0, nil, err
	}
	return resp.StatusCode, body, resp.Body.Close()
}
