package main

import (
	"io"
	"os"
	"runtime"
	"strings"
	"testing"

	"fedigate/internal/testing/testkit"
)

func TestMain(m *testing.M) {
	if upstream := os.Getenv(baselineVariable); upstream != "" {
		serveBaseline(upstream)
	}
	m.Run()
}

func tiny(parts string) options {
	return options{parts: parts, sizes: sizes{deliveries: 100, rules: 100, domains: 100, soakDeliveries: 200, actors: 100}}
}

func TestEveryPartRunsAndPassesItsOwnChecks(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("needs /proc")
	}
	testkit.SoakOnly(t, "it starts a gate for each scenario")
	parts := "latency,writes,reload,idle,soak"
	wants := []string{"p99", "known caller", "Reload of 100 rules", "Memory when idle", "Disk after 200 deliveries from 100 actors"}
	if _, err := findNginx(); err == nil {
		parts, wants = parts+",cost", append(wants, "Floor for 100 deliveries", "Baseline", "≤ 2.5×", "`init`",
			"× 10 mixed rules | ≤ 1.3×", "Cold keys", "JPEG")
	}
	var out strings.Builder
	if err := run(t.Context(), tiny(parts), &out, io.Discard); err != nil {
		t.Fatal(err)
	}
	for _, want := range wants {
		if !strings.Contains(out.String(), want) {
			t.Errorf("%q is missing from:\n%s", want, &out)
		}
	}
}

func TestAnUnknownPartIsNamed(t *testing.T) {
	err := run(t.Context(), tiny("cost,speed"), io.Discard, io.Discard)
	if want := `"speed" is not one of cost, latency, writes, reload, idle, soak, crowd`; err == nil || err.Error() != want {
		t.Errorf("got %v, want %s", err, want)
	}
}
