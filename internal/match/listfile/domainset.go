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

// DomainSet matches hosts against domains, at one probe for each label of the
// host whatever its size.
type DomainSet struct {
	names keySet
	// digests holds the SHA-256 of each name that its publisher masked.
	digests keySet
}

// NewDomainSet returns the set of names, which are as domain.Normal gives them.
func NewDomainSet(normalNames []string) *DomainSet {
	return &DomainSet{names: newKeySet(normalNames)}
}

// Match returns the narrowest entry that is normalHost or a domain above it.
func (s *DomainSet) Match(normalHost string) (entry string, ok bool) {
	for name := range domain.Parents(normalHost) {
		if s.names.has(name) || s.masks(name) {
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

func (s *DomainSet) masks(name string) bool {
	if s.digests.count == 0 {
		return false
	}
	sum := sha256.Sum256([]byte(name))
	if !s.digests.has(string(sum[:])) {
		return false
	}
	// Only now can we see that a digest hides a public suffix.
	suffix, icann := publicsuffix.PublicSuffix(name)
	return suffix != name || (!icann && strings.Contains(name, "."))
}

// keySet is a hash table of short strings. Unlike a map it holds no pointer for
// each entry, so the garbage collector never walks it.
type keySet struct {
	seed maphash.Seed
	// keys holds each key after one byte of length.
	keys []byte
	// tags holds a few bits of the hash of each slot's key, or 0 for an empty slot.
	// A miss rarely reads more, and a million tags still fit the processor's cache.
	tags    []uint8
	offsets []uint32
	count   int
}

func newKeySet(keys []string) keySet {
	size := 0
	for _, key := range keys {
		size += 1 + len(key)
	}
	// At most half full, since most look-ups miss and a miss runs to an empty slot.
	slots := 2*len(keys) + 1
	s := keySet{seed: maphash.MakeSeed(), keys: make([]byte, 0, size), tags: make([]uint8, slots), offsets: make([]uint32, slots)}
	for _, key := range keys {
		if key == "" || len(key) > math.MaxUint8 {
			continue // no host has such a name
		}
		if slot, tag := s.find(key); s.tags[slot] == 0 {
			s.keys = append(s.keys, byte(len(key)))
			s.tags[slot], s.offsets[slot] = tag, uint32(len(s.keys))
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

// find returns the slot that holds key, or the empty one where it belongs.
func (s *keySet) find(key string) (slot uint64, tag uint8) {
	hash := maphash.String(s.seed, key)
	size := uint64(len(s.tags))
	slot, _ = bits.Mul64(hash, size)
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
