package gate

import (
	"log/slog"
	"net/http"
	"strings"
	"testing"
	"time"

	"fedigate/internal/base/writehook"
	"fedigate/internal/config"
	"fedigate/internal/record/metrics"
	"fedigate/internal/record/problem"
)

type panickingBody struct{}

func (panickingBody) Read([]byte) (int, error) { panic("password=PLANTED") }

func TestAPanicLetsAWriteThroughAndQuotesNothing(t *testing.T) {
	var log strings.Builder
	g := &Gate{writes: newInterception(), Deps: Deps{
		JudgeDeps: JudgeDeps{Now: time.Now, Log: slog.New(slog.NewTextHandler(&log, nil))},
		Metrics:   metrics.New(),
		Problems:  problem.NewBoard(),
	}}
	w := &write{
		cfg:     &config.Config{Settings: &config.Settings{}},
		request: &writehook.Request{Method: http.MethodPost, Target: "/auth", Header: http.Header{}},
		call:    g.writes.servers.For("Mastodon").Find("/auth"),
	}

	outcome := g.judgeOf(t.Context(), w)(panickingBody{})
	if outcome.Answer != nil || !strings.Contains(log.String(), "met a bug") || strings.Contains(log.String(), "PLANTED") {
		t.Errorf("answer %v, log %s", outcome.Answer, &log)
	}
}
