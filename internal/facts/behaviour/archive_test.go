package behaviour

import (
	"testing"
	"time"

	"fedigate/internal/match/history"
	"fedigate/internal/store"
	"fedigate/internal/testing/testkit"
)

func TestSeriesAreBoundedAndSurviveARestart(t *testing.T) {
	clock := testkit.NewClock()
	s := testkit.Store(t, clock.Now)
	record := func(log *history.Log, item history.Digest) []*history.Entry {
		t.Helper()
		clock.Advance(time.Minute)
		windows, err := log.Record(t.Context(), &history.Entry{Item: item, At: clock.Now()},
			[]history.Series{{Key: 1, Add: true, Keep: time.Hour, Depth: 5}})
		if err != nil {
			t.Fatal(err)
		}
		return windows[0].Entries
	}
	log := history.New(Archive{s})
	for item := range history.Digest(20) {
		record(log, 100-item)
	}
	stored := 0
	err := s.Scan(t.Context(), store.Range{Bucket: store.History}, func(string, []byte) bool { stored++; return true })
	if err != nil || stored != 5 {
		t.Errorf("%d entries stored, %v", stored, err)
	}
	log = history.New(Archive{s})
	if got := record(log, 81); len(got) != 5 || got[0].Item != 85 || got[4].Item != 81 {
		t.Errorf("after a restart: %d entries, from %d", len(got), got[0].Item)
	}
	clock.Advance(time.Hour)
	if got := record(log, 1); len(got) != 1 {
		t.Errorf("%d entries outlive their time", len(got)-1)
	}
}
