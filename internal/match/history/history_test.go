package history

import (
	"context"
	"errors"
	"testing"
	"time"
)

func TestMemoryIsBoundedAndKeepsWhatIsInUse(t *testing.T) {
	log, at := New(nil), time.Unix(0, 0)
	add := func(series, item Digest) int {
		windows, err := log.Record(t.Context(), &Entry{Item: item, At: at},
			[]Series{{Key: series * shardCount, Add: true, Keep: time.Hour, Depth: 100}})
		if err != nil {
			t.Fatal(err)
		}
		return len(windows[0].Entries)
	}
	for i := range Digest(2 * shardSize) {
		add(i+1, i)
		if i%(shardSize/10) == 0 {
			add(0, i)
		}
	}
	if size, busy, idle := log.shards[0].size, add(0, 1), add(1, 1); size > shardSize || busy != 21 || idle != 1 {
		t.Errorf("size %d, busy series %d, idle series %d", size, busy, idle)
	}
}

type away struct{}

func (away) Swap(context.Context, *Entry, []Series, []string) ([]News, error) {
	return nil, errors.New("away")
}

func TestMemoryIsBoundedWhileTheExchangeFails(t *testing.T) {
	s := NewShared(away{})
	for i := range Digest(2 * shardSize) {
		if _, err := s.Record(t.Context(), &Entry{Item: i}, []Series{{Key: i * shardCount, Add: true}}); err == nil {
			t.Fatal("no error")
		}
	}
	if n := len(s.log.shards[0].series); n > shardSize {
		t.Errorf("%d series are in memory", n)
	}
}
