package store

import (
	"context"
	"errors"
	"slices"
	"testing"
)

// writeRecorder is a Store that only records its writes.
type writeRecorder struct {
	Store
	failure    error
	keys       []string
	durability Durability
}

func (w *writeRecorder) Write(ctx context.Context, d Durability, changes ...Change) error {
	if err := errors.Join(ctx.Err(), w.failure); err != nil {
		return err
	}
	w.durability = d
	for _, c := range changes {
		w.keys = append(w.keys, c.Key+"="+string(c.Value))
	}
	return nil
}

func TestTxWritesWhatItIncludesAndThenRunsTheHooks(t *testing.T) {
	s := &writeRecorder{}
	var tx, other Tx
	tx.AddJSON(Change{Bucket: Meta, Key: "a"}, 1)
	tx.AfterCommit(func() { s.keys = append(s.keys, "first hook") })
	other.Delete(Meta, "b")
	other.MakeDurable()
	other.AfterCommit(func() { s.keys = append(s.keys, "second hook") })
	tx.Include(&other)

	canceled, cancel := context.WithCancel(t.Context())
	cancel()
	if err := tx.Commit(canceled, s); err != nil {
		t.Fatal(err)
	}
	want := []string{"a=1", "b=", "first hook", "second hook"}
	if !slices.Equal(s.keys, want) || s.durability != Durable {
		t.Errorf("got %q with durability %d, want %q, durably", s.keys, s.durability, want)
	}
}

func TestTxThatFailsHasNoEffect(t *testing.T) {
	cause := errors.New("the cause")
	for name, fail := range map[string]func(*Tx, *writeRecorder){
		"the write fails": func(_ *Tx, s *writeRecorder) { s.failure = cause },
		"the first error stays": func(tx *Tx, _ *writeRecorder) {
			tx.Fail(cause)
			tx.Fail(errors.New("a later one"))
			tx.Fail(nil)
		},
		"an included one failed": func(tx *Tx, _ *writeRecorder) { tx.Include(&Tx{err: cause}) },
	} {
		s := &writeRecorder{}
		var tx Tx
		tx.Delete(Meta, "a")
		tx.AfterCommit(func() { t.Errorf("%s: the hook ran", name) })
		fail(&tx, s)
		if err := tx.Commit(t.Context(), s); !errors.Is(err, cause) || len(s.keys) > 0 {
			t.Errorf("%s: got %v, and wrote %q", name, err, s.keys)
		}
	}
}
