package list

import (
	"crypto/sha256"
	"hash/maphash"
	"math"
	"math/bits"
	"strings"

	"golang.org/x/net/publicsuffix"

	"fedigate/internal/domain"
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
	// A slot holds 32 bits of a key's hash above the key's offset, or is 0.
	slots []uint64
	count int
}

func newKeySet(keys []string) keySet {
	size := 0
	for _, key := range keys {
		size += 1 + len(key)
	}
	// At most half full, since most look-ups miss and a miss runs to an empty slot.
	s := keySet{seed: maphash.MakeSeed(), keys: make([]byte, 0, size), slots: make([]uint64, 2*len(keys)+1)}
	for _, key := range keys {
		if key == "" || len(key) > math.MaxUint8 {
			continue // no host has such a name
		}
		if slot, tag := s.find(key); *slot == 0 {
			s.keys = append(s.keys, byte(len(key)))
			*slot = uint64(tag)<<32 | uint64(len(s.keys))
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
	return *slot != 0
}

// find returns the slot that holds key, or the empty one where it belongs.
func (s *keySet) find(key string) (slot *uint64, tag uint32) {
	hash := maphash.String(s.seed, key)
	size := uint64(len(s.slots))
	at, _ := bits.Mul64(hash, size)
	for tag = uint32(hash); ; at++ {
		if at == size {
			at = 0
		}
		slot = &s.slots[at]
		if *slot == 0 || (uint32(*slot>>32) == tag && string(s.key(uint32(*slot))) == key) {
			return slot, tag
		}
	}
}

func (s *keySet) key(offset uint32) []byte { return s.keys[offset:][:s.keys[offset-1]] }
