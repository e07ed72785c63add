package listfile

import (
	"crypto/sha256"
	"hash/maphash"
	"iter"
	"math"
	"math/bits"
	"strings"

	"golang.org/x/net/publicsuffix"

	"fedigate/internal/base/domain"
)

// DomainSet matches hosts against a set of domains. A match costs one hash look-up for each
// label of the host, however large the set is.
type DomainSet struct {
	names keySet
	// digests holds the SHA-256 of each name that its publisher masked.
	digests keySet
}

// NewDomainSet returns a set of names, which must have passed through domain.Normal.
func NewDomainSet(normalNames []string) *DomainSet {
	return &DomainSet{names: newKeySet(normalNames)}
}

// Match returns the longest entry that is normalHost or one of its parent domains.
func (s *DomainSet) Match(normalHost string) (entry string, ok bool) {
	for name := range domain.Parents(normalHost) {
		if s.names.has(name) || s.hasMasked(name) {
			return name, true
		}
	}
	return "", false
}

// All yields each name once, in the list's order. It leaves out masked entries,
// whose names are not known.
func (s *DomainSet) All() iter.Seq[string] {
	return func(yield func(string) bool) {
		for rest := s.names.keys; len(rest) > 0; {
			end := 1 + int(rest[0])
			if !yield(string(rest[1:end])) {
				return
			}
			rest = rest[end:]
		}
	}
}

// hasMasked reports whether name is in the set as a digest.
func (s *DomainSet) hasMasked(name string) bool {
	if s.digests.count == 0 {
		return false
	}
	sum := sha256.Sum256([]byte(name))
	if !s.digests.has(string(sum[:])) {
		return false
	}
	// A digest can hide a public suffix, which the parser had no way to see. Such an entry never matches.
	suffix, icann := publicsuffix.PublicSuffix(name)
	return suffix != name || (!icann && strings.Contains(name, "."))
}

// keySet is a hash table of short strings. Unlike a map it holds no pointer for
// each entry, so the garbage collector never walks it.
type keySet struct {
	seed maphash.Seed
	// keys holds all keys, each after one byte with its length.
	keys []byte
	// tags holds a few bits of the hash of each slot's key, or 0 for an empty slot.
	// A miss rarely reads more, and a million tags still fit the processor's cache.
	tags []uint8
	// offsets holds, for each slot, where its key starts in keys.
	offsets []uint32
	count   int
}

func newKeySet(keys []string) keySet {
	size := 0
	for _, key := range keys {
		size += 1 + len(key)
	}

	// Keep the table at most half full: most look-ups miss, and a miss searches until an empty slot.
	slots := 2*len(keys) + 1
	s := keySet{
		seed:    maphash.MakeSeed(),
		keys:    make([]byte, 0, size),
		tags:    make([]uint8, slots),
		offsets: make([]uint32, slots),
	}
	for _, key := range keys {
		if key == "" || len(key) > math.MaxUint8 {
			continue // no host has such a name
		}
		slot, tag := s.find(key)
		if s.tags[slot] == 0 {
			s.keys = append(s.keys, byte(len(key)))
			s.tags[slot] = tag
			s.offsets[slot] = uint32(len(s.keys))
			s.keys = append(s.keys, key...)
			s.count++
		}
	}
	return s
}

func (s *keySet) has(key string) bool {
	if s.count == 0 {
		return false
	}
	slot, _ := s.find(key)
	return s.tags[slot] != 0
}

// find returns the slot that holds key, or the empty slot where key belongs, and the key's tag.
func (s *keySet) find(key string) (slot uint64, tag uint8) {
	hash := maphash.String(s.seed, key)
	size := uint64(len(s.tags))
	slot, _ = bits.Mul64(hash, size) // maps the hash to [0, size) without a division
	tag = max(uint8(hash), 1)
	for s.tags[slot] != 0 && (s.tags[slot] != tag || string(s.key(slot)) != key) {
		slot++
		if slot == size {
			slot = 0
		}
	}
	return slot, tag
}

func (s *keySet) key(slot uint64) []byte {
	offset := s.offsets[slot]
	return s.keys[offset:][:s.keys[offset-1]]
}
