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

	"fedigate/internal/control"
	"fedigate/internal/daemon"
	"fedigate/internal/explain"
	"fedigate/internal/journal"
	"fedigate/internal/standin"
	"fedigate/internal/store"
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
listen = ""

[fetch]
connect_to = { "*" = %q }
`
)

// stage is a gate with stand-ins on both sides.
type stage struct {
	out      io.Writer
	dir      string
	inbox    string
	remote   *standin.Remote
	upstream *standin.Upstream
	journal  *journal.Journal
}

// Run sends some deliveries through a gate, and prints what became of each.
func Run(ctx context.Context, out io.Writer, now func() time.Time) (err error) {
	s := stage{out: out}
	if s.dir, err = os.MkdirTemp("", "fedigate-demo"); err != nil {
		return err
	}
	defer os.RemoveAll(s.dir)
	if s.remote, err = standin.NewRemote(now); err != nil {
		return err
	}
	defer s.remote.Close()
	if s.upstream, err = standin.NewUpstream(); err != nil {
		return err
	}
	defer s.upstream.Close()

	path := filepath.Join(s.dir, "config.toml")
	if err := os.WriteFile(path, fmt.Appendf([]byte(rules), settings, s.upstream.URL, ownDomain, s.remote.URL), 0o600); err != nil {
		return err
	}
	gate, err := daemon.Start(ctx, path, io.Discard, now)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, gate.Close()) }()
	reader, err := control.Open(ctx, filepath.Join(s.dir, "data"), now)
	if err != nil {
		return err
	}
	defer reader.Close()
	s.inbox, s.journal = "http://"+gate.Addr().String()+"/inbox", journal.New(store.ReadOnly(reader), now)
	return s.play(ctx, scenes(s.remote, now()))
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
		if previous = latest; sc.explained {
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
