package doctor

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"fedigate/internal/base/buildinfo"
	"fedigate/internal/config"
	"fedigate/internal/gate/probe"
	"fedigate/internal/record/alert"
	"fedigate/internal/record/problem"
	"fedigate/internal/testing/testkit"
)

func expect(t *testing.T, name string, all []Finding, status Status, says string) {
	t.Helper()
	last := all[len(all)-1]
	if last.Status != status || !strings.Contains(last.Detail+" "+last.Fix, says) || (last.Fix == "") != (status == OK) {
		t.Errorf("%s: got %+v, want %s with %q", name, all, status, says)
	}
}

func TestWhatTheRunningGateReports(t *testing.T) {
	type counts = map[string]int
	minutes := func(all ...time.Duration) []time.Duration {
		for i := range all {
			all[i] *= time.Minute
		}
		return all
	}
	now, version := testkit.NewClock().Now, buildinfo.Version()
	for name, test := range map[string]struct {
		check  string
		gate   probe.Status
		status Status
		says   string
	}{
		"no traffic":           {"traffic", probe.Status{}, Warning, "no delivery has come in the 1h"},
		"a few bad signatures": {"traffic", probe.Status{Deliveries: 3, Signatures: counts{"invalid": 3}}, OK, "3 wrong"},
		"no keys": {"traffic", probe.Status{Deliveries: 30,
			Signatures: counts{"verified": 1, "unverifiable": 29}}, Warning, "connect to other servers"},
		"wrong signatures": {"traffic", probe.Status{Deliveries: 30, Signatures: counts{"invalid": 30}},
			Warning, "log --verdict refuse"},
		"Host is rewritten": {"traffic", probe.Status{Deliveries: 2, Refusals: counts{"host": 2}}, Failed, "proxy_set_header Host"},
		"Host has been fixed": {"traffic", probe.Status{Deliveries: 3, Refusals: counts{"host": 2},
			Signatures: counts{"verified": 1}}, Warning, "still grows"},
		"two senders are wrong":  {"clock", probe.Status{Ahead: minutes(-500, 0, 0, 0, 500)}, OK, "agrees"},
		"we are a little fast":   {"clock", probe.Status{Ahead: minutes(0, 5, 5, 5, 5)}, Warning, "5m ahead of"},
		"we are far behind":      {"clock", probe.Status{Ahead: minutes(-120, -120, -120, -120, 0)}, Failed, "2h behind"},
		"an upgrade not started": {"gate", probe.Status{Version: "0.0.1"}, Warning, "Restart the gate"},
		"another upstream":       {"gate", probe.Status{Version: version, Upstream: "http://old:1"}, Warning, "a reload keeps those"},
		"a change not loaded":    {"gate", probe.Status{Version: version, Observe: true}, Warning, "the file has changed"},
		"a critical problem": {"gate", probe.Status{Version: version,
			Problems: []problem.Report{{Severity: alert.Critical, Title: "Ill"}}}, Failed, "Ill"},
	} {
		test.gate.Started = now().Add(-time.Hour)
		c := &checker{now: now, settings: &config.Settings{}, status: &test.gate}
		for _, check := range checks() {
			if check.name == test.check {
				expect(t, name, c.run(t.Context(), check), test.status, test.says)
			}
		}
	}
}

func TestRoom(t *testing.T) {
	expect(t, "plenty", one(checkFreeSpace("data", 1<<30)), OK, "1024 MB")
	expect(t, "little", one(checkFreeSpace("data", 100<<20)), Warning, "Make room")
	expect(t, "none", one(checkFreeSpace("data", 1<<20)), Failed, "Make room")
}

func TestOwnership(t *testing.T) {
	dir := t.TempDir()
	records := filepath.Join(dir, "store")
	if os.Mkdir(records, 0o700) != nil || os.Chmod(dir, 0o755) != nil || len(checkOwnership(dir)) > 0 {
		t.Fatal("a private store is faulted")
	}
	if os.Chmod(records, 0o755) == nil {
		expect(t, "open to all", checkOwnership(dir), Warning, "chmod 700")
	}
	if os.Geteuid() == 0 && os.Chown(dir, 65532, 65532) == nil {
		expect(t, "made by root", checkOwnership(dir), Failed, "chown -R 65532")
	}
}

func TestAPanicFailsOnlyItsCheck(t *testing.T) {
	buggy := check{"buggy", needsAddresses, func(*checker, context.Context) []Finding { panic("a planted bug") }}
	expect(t, "a panic", new(checker).run(t.Context(), buggy), Failed, "a planted bug")
}
