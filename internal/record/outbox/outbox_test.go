package outbox

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"testing"
	"time"

	"fedigate/internal/store"
	"fedigate/internal/testing/testkit"
)

func TestRetries(t *testing.T) {
	for name, tt := range map[string]struct {
		retry func() *Retry
		// want lists what runs at once, and then in each of the next two seconds.
		want string
	}{
		"a job's own wait holds up nothing": {func() *Retry { return &Retry{After: 2 * time.Second} }, "bad other next | | bad"},
		"a lane waits, and other lanes go on": {
			func() *Retry { return &Retry{After: 2 * time.Second, Lane: true} }, "bad other | | next bad",
		},
		"a job that always fails goes last": {func() *Retry { return &Retry{Lane: true} }, "bad other | next bad | bad"},
		"a panic costs only its job":        {func() *Retry { panic("boom") }, "bad other next | |"},
	} {
		clock := testkit.NewClock()
		s := testkit.Store(t, clock.Now)
		o := New(s, clock.Now, slog.New(slog.DiscardHandler))
		var ran []string
		for _, lane := range []string{"a", "a2"} {
			o.Handle(lane, 1, func(_ context.Context, j Job) *Retry {
				ran = append(ran, j.Ref)
				if j.Ref == "bad" {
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

type fullDisk struct {
	store.Store
	err error
}

func (d *fullDisk) Write(ctx context.Context, how store.Durability, changes ...store.Change) error {
	if d.err != nil {
		return d.err
	}
	return d.Store.Write(ctx, how, changes...)
}

func TestNoJobStartsWhileItsEndCannotBeRecorded(t *testing.T) {
	clock := testkit.NewClock()
	disk := &fullDisk{Store: testkit.Store(t, clock.Now)}
	o, runs := New(disk, clock.Now, slog.New(slog.DiscardHandler)), 0
	o.Handle("a", 1, func(context.Context, Job) *Retry { runs++; return nil })
	if err := disk.Write(t.Context(), store.Lazy, Job{Lane: "a", Due: clock.Now()}.Change()); err != nil {
		t.Fatal(err)
	}
	for want, err := range []error{errors.New("no space left on device"), nil} {
		disk.err = err
		o.Drain(t.Context())
		if runs != want {
			t.Errorf("with the store giving %v, it ran %d times", err, runs)
		}
	}
}
