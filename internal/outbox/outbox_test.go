package outbox

import (
	"context"
	"log/slog"
	"strings"
	"testing"
	"time"

	"fedigate/internal/store"
	"fedigate/internal/testkit"
)

func TestRetries(t *testing.T) {
	for name, tt := range map[string]struct {
		retry func() *Retry
		// want lists what runs at once, and then in each of the next two seconds.
		want string
	}{
		"a job's own wait holds up nothing":   {func() *Retry { return &Retry{After: 2 * time.Second} }, "bad other next | | bad"},
		"a lane waits, and other lanes go on": {func() *Retry { return &Retry{After: 2 * time.Second, Lane: true} }, "bad other | | next bad"},
		"a job that always fails goes last":   {func() *Retry { return &Retry{Lane: true} }, "bad other | next bad | bad"},
		"a panic costs only its job":          {func() *Retry { panic("boom") }, "bad other next | |"},
	} {
		clock := testkit.NewClock()
		s := testkit.Store(t, clock.Now)
		o := New(s, clock.Now, slog.New(slog.DiscardHandler))
		var ran []string
		for _, lane := range []string{"a", "a2"} {
			o.Handle(lane, 1, func(_ context.Context, j Job) *Retry {
				if ran = append(ran, j.Ref); j.Ref == "bad" {
					return tt.retry()
				}
				return nil
			})
		}
		for _, j := range []Job{{Lane: "a", Ref: "bad"}, {Lane: "a", Ref: "next"}, {Lane: "a2", Ref: "other"}} {
			j.Due = clock.Now()
			if err := s.Write(t.Context(), store.Lazy, j.Change()); err != nil {
				t.Fatal(err)
			}
		}
		for range 3 {
			o.Drain(t.Context())
			clock.Advance(time.Second)
			ran = append(ran, "|")
		}
		if got := strings.Join(ran[:len(ran)-1], " "); got != tt.want {
			t.Errorf("%s: ran %q, want %q", name, got, tt.want)
		}
	}
}
