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
func (h *harness) startGate(s policySetup, env ...string) (*process, error) {
	p, err := h.newProcess()
	if err != nil {
		return nil, err
	}
	if err := h.configure(p, s, "domains.txt"); err != nil {
		return nil, err
	}
	if err := h.start(p, env, h.binary, "serve"); err != nil {
		return nil, err
	}
	if err := p.awaitAddress(h.ctx); err != nil {
		return nil, err
	}
	return p, p.await(h.ctx, "come to rest", p.isIdle)
}

// configure writes the gate's configuration. The budget for look-ups is long, so that a busy machine
// does not let a delivery through unverified.
func (h *harness) configure(p *process, s policySetup, domainsFile string) error {
	config := fmt.Sprintf(`admin.listen = "unix:%s"
fetch.connect_to = { "*" = "http://%s" }
server = { listen = "127.0.0.1:0", upstream = "http://%s", domain = %q, budget = "30s" }
`, filepath.Join(p.dir, adminSocket), h.remote.Addr(), h.upstream.Addr(), ownDomain)
	if s.domains != "" {
		config += fmt.Sprintf("list.blocked.file = %q\n", domainsFile)
	}
	if s.fromInit {
		starter, err := h.starterRules(p)
		if err != nil {
			return err
		}
		config += starter
	}
	return errors.Join(p.write("config.toml", config+s.rules), p.write(domainsFile, s.domains))
}

// starterRules runs "fedigate init" in the gate's folder. It returns the configuration
// that init wrote, without the tables that the benchmark sets itself.
func (h *harness) starterRules(p *process) (string, error) {
	cmd := exec.CommandContext(h.ctx, h.binary, "init",
		"--software", "mastodon", "--domain", ownDomain, "--upstream", "http://"+h.upstream.Addr().String())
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

// isIdle reports whether the work that follows a start, such as saving the lists, is over.
func (p *process) isIdle() bool {
	before, beforeErr := p.cpu()
	time.Sleep(200 * time.Millisecond)
	after, afterErr := p.cpu()
	return beforeErr == nil && afterErr == nil && after-before < 2*time.Millisecond
}

// checkGate checks that a gate verified every delivery that it was sent, judged each in time, and
// really stops spam.
func (h *harness) checkGate(p *process, sent int) error {
	metrics, err := p.metrics()
	if err != nil {
		return err
	}
	wanted := map[string]int{
		`fedigate_signatures_total{result="verified"}`: sent,
		"fedigate_late_total":                          0,
		"fedigate_store_errors_total":                  0,
	}
	for name, want := range wanted {
		got, ok := metrics[name]
		if !ok || int(got) != want {
			return fmt.Errorf("%s is %.0f, not %d:\n%s", name, got, want, p.log())
		}
	}
	spam, err := h.sign(item{number: -1, spam: true}, h.keys.signRSA)
	if err != nil {
		return err
	}
	return h.send(p, []delivery{spam}, dropped)
}

// metrics returns the gate's metrics by name and labels.
func (p *process) metrics() (map[string]float64, error) {
	client := http.Client{Timeout: waitTimeout, Transport: &http.Transport{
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
