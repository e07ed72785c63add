package match

import (
	"encoding/binary"
	"math/bits"
)

// sieve rules out nearly every offset at which no key starts. It is a Bloom filter of
// the keys' first bytes, small enough to stay in the processor's cache between two
// deliveries, which an automaton of thousands of keys is not.
type sieve struct {
	// Each width costs a look-up for each byte of text. So keys are short (under 4 bytes),
	// middling (under 8) or long, and each mask cuts all of its class to the shortest.
	// A class without keys has no mask.
	masks [3]uint64
	words []uint64
	// shift turns a hash into the number of a bit.
	shift uint
}

const (
	windowSize = 8
	// caseBits are those that ASCII capitals lack.
	caseBits   = 0x2020202020202020
	bitsPerKey = 64
	// spread is the factor of Fibonacci hashing, whose high bits are the good ones.
	spread = 0x9E3779B97F4A7C15
)

func newSieve(keys []string) sieve {
	size := bits.Len(uint(max(len(keys), 64) * bitsPerKey))
	s := sieve{words: make([]uint64, 1<<size/64), shift: uint(64 - size)}
	maskOf := func(key string) *uint64 { return &s.masks[min(len(key), windowSize)/4] }
	for _, key := range keys {
		own, mask := uint64(1)<<(8*min(len(key), windowSize))-1, maskOf(key)
		if *mask == 0 || own < *mask {
			*mask = own
		}
	}
	for _, key := range keys {
		hash := window(key) & *maskOf(key) * spread
		s.words[hash>>s.shift/64] |= 1<<(hash>>s.shift%64) | 1<<(hash>>32%64)
	}
	return s
}

// starts returns a bit for each of the first 64 offsets of text at which a key may start.
func (s *sieve) starts(text string) (found uint64) {
	var block [64 + windowSize]byte
	n := min(64, copy(block[:], text))
	words, shift := s.words, s.shift%64
	for _, mask := range s.masks {
		if mask == 0 {
			continue
		}
		for i := range n {
			hash := (binary.LittleEndian.Uint64(block[i:]) | caseBits) & mask * spread
			if word := words[hash>>shift/64]; word&(1<<(hash>>shift%64)) != 0 && word&(1<<(hash>>32%64)) != 0 {
				found |= 1 << i
			}
		}
	}
	return found
}

func window(key string) uint64 {
	var first [windowSize]byte
	copy(first[:], key)
	return binary.LittleEndian.Uint64(first[:]) | caseBits
}
