package store

import (
	"hash/maphash"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
)

// presence is a Bloom filter of the keys in Dropped. Every delivery asks for a few
// that are nearly never there, and Pebble takes a microsecond to say so. It forgets
// nothing, and once crowded it only saves less.
type presence struct {
	seed  maphash.Seed
	words [1 << 15]atomic.Uint64
}

// readPresence returns nil, which rules nothing out, if the keys are too many or cannot be read.
func readPresence(db *pebble.DB) *presence {
	p := &presence{seed: maphash.MakeSeed()}
	prefix := fullKey(Dropped, "")
	it, err := db.NewIter(&pebble.IterOptions{LowerBound: prefix, UpperBound: append([]byte(Dropped), 1)})
	if err != nil {
		return nil
	}
	room := 16 * len(p.words)
	for ok := it.First(); ok && room > 0; ok = it.Next() {
		p.add(Dropped, string(it.Key()[len(prefix):]))
		room--
	}
	if it.Close() != nil || room == 0 {
		return nil
	}
	return p
}

func (p *presence) place(key string) (word *atomic.Uint64, bits uint64) {
	hash := maphash.String(p.seed, key)
	return &p.words[hash>>12%uint64(len(p.words))], 1<<(hash%64) | 1<<(hash>>6%64)
}

// add must come before the write, so that no reader finds the filter behind the store.
func (p *presence) add(bucket Bucket, key string) {
	if p != nil && bucket == Dropped {
		word, bits := p.place(key)
		word.Or(bits)
	}
}

func (p *presence) rulesOut(bucket Bucket, key string) bool {
	if p == nil || bucket != Dropped {
		return false
	}
	word, bits := p.place(key)
	return word.Load()&bits != bits
}
