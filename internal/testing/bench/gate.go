package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/pelletier/go-toml/v2"
)

const adminSocket = "admin.sock"

// startGate runs the real binary.
func (r *rig) startGate(s setup, env ...string) (*process, error) {
	p, err := r.newProcess()
	if err != nil {
		return nil, err
	}
	if err := r.configure(p, s, "domains.txt"); err != nil {
		return nil, err
	}
	if err := r.start(p, env, r.binary, "serve"); err != nil {
		return nil, err
	}
	if err := p.awaitAddress(r.ctx); err != nil {
		return nil, err
	}
	return p, p.await(r.ctx, "come to rest", p.rests)
}

// configure sets a long budget, lest a busy machine let a delivery through unverified.
func (r *rig) configure(p *process, s setup, domainsFile string) error {
	config := fmt.Sprintf(`admin.listen = "unix:%s"
fetch.connect_to = { "*" = "http://%s" }
server = { listen = "127.0.0.1:0", upstream = "http://%s", domain = %q, budget = "30s" }
`, filepath.Join(p.dir, adminSocket), r.remote.Addr(), r.upstream.Addr(), ownDomain)
	if s.domains != "" {
		config += fmt.Sprintf("list.blocked.file = %q\n", domainsFile)
	}
	if s.fromInit {
		starter, err := r.starterRules(p)
		if err != nil {
			return err
		}
		config += starter
	}
	return errors.Join(p.write("config.toml", config+s.rules), p.write(domainsFile, s.domains))
}

// starterRules runs "fedigate init" in the gate's folder. It returns the configuration
// that init wrote, without the tables that the benchmark sets itself.
func (r *rig) starterRules(p *process) (string, error) {
	cmd := exec.CommandContext(r.ctx, r.binary, "init",
		"--software", "mastodon", "--domain", ownDomain, "--upstream", "http://"+r.upstream.Addr().String())
	cmd.Dir = p.dir
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("init: %w\n%s", err, out)
	}
	written, err := os.ReadFile(filepath.Join(p.dir, "config.toml"))
	if err != nil {
		return "", err
	}

	var tables map[string]any
	if err := toml.Unmarshal(written, &tables); err != nil {
		return "", err
	}
	for _, name := range []string{"server", "admin", "fetch"} {
		delete(tables, name)
	}
	rest, err := toml.Marshal(tables)
	return string(rest), err
}

// rests reports whether the work that follows a start, such as saving the lists, is over.
func (p *process) rests() bool {
	before, beforeErr := p.cpu()
	time.Sleep(200 * time.Millisecond)
	after, afterErr := p.cpu()
	return beforeErr == nil && afterErr == nil && after-before < 2*time.Millisecond
}

// audit checks that a gate verified every one of the deliveries that it was sent,
// judged each in time, and does stop spam.
func (r *rig) audit(p *process, sent int) error {
	metrics, err := p.metrics()
	if err != nil {
		return err
	}
	for name, want := range map[string]int{`fedigate_signatures_total{result="verified"}`: sent, "fedigate_late_total": 0, "fedigate_store_errors_total": 0} {
		if got, ok := metrics[name]; !ok || int(got) != want {
			return fmt.Errorf("%s is %.0f, not %d:\n%s", name, got, want, p.log())
		}
	}
	spam, err := r.sign(item{number: -1, spam: true}, r.keys.signRSA)
	if err != nil {
		return err
	}
	return r.send(p, []delivery{spam}, dropped)
}

func (p *process) metrics() (map[string]float64, error) {
	client := http.Client{Timeout: patience, Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", filepath.Join(p.dir, adminSocket))
		},
	}}
	resp, err := client.Get("http://fedigate/metrics")
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	values := map[string]float64{}
	for line := range strings.Lines(string(text)) {
		name, number, _ := strings.Cut(strings.TrimSpace(line), " ")
		if value, err := strconv.ParseFloat(number, 64); err == nil {
			values[name] = value
		}
	}
	return values, err
}
