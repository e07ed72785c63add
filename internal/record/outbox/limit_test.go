package outbox

import (
	"context"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"fedigate/internal/store"
	"fedigate/internal/testing/testkit"
)

func TestJobsBehindARateLimitWaitTogetherAndInOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := testkit.Store(t, time.Now)
		o := New(s, time.Now, slog.New(slog.DiscardHandler))
		var done []string
		var free time.Time
		runs := 0
		o.Handle("a", 1, func(_ context.Context, j Job) *Retry {
			runs++
			if j.Tries > 0 {
				t.Errorf("%s has used a try", j.Ref)
			}
			if j.Ref != "other" {
				if wait := time.Until(free); wait > 0 {
					return &Retry{After: wait, Limit: "one a second"}
				}
				free = time.Now().Add(time.Second)
			}
			done = append(done, j.Ref)
			return nil
		})
		for ref := range strings.FieldsSeq("1 2 3 4 5 6 7 8 9 other") {
			if err := s.Write(t.Context(), store.Lazy, Job{Lane: "a", Ref: ref, Due: time.Now()}.Change()); err != nil {
				t.Fatal(err)
			}
		}
		o.Drain(t.Context())
		if got := strings.Join(done, " "); got != "1 other 2 3 4 5 6 7 8 9" || runs > 3*len(done) {
			t.Errorf("%d runs did %q", runs, got)
		}
	})
}
