package match

import (
	"encoding/binary"
	"math/bits"
)

// startFilter rules out nearly every offset at which no key starts. It is a Bloom filter of
// the keys' first bytes, small enough to stay in the processor's cache between two
// deliveries. An automaton of thousands of keys is too large for that.
type startFilter struct {
	// Each key width costs one look-up per byte of text, so there are three classes: short (under 4 bytes),
	// medium (under 8) or long. Each mask cuts the keys of its class to the shortest of them.
	// A class without keys has no mask.
	masks [3]uint64
	words []uint64
	// shift turns a hash into the number of a bit.
	shift uint
}

const (
	windowSize = 8
	// caseBits turns ASCII capitals into lower case when it is ORed in.
	caseBits   = 0x2020202020202020
	bitsPerKey = 64
	// hashFactor is the factor of Fibonacci hashing, whose high bits are the good ones.
	hashFactor = 0x9E3779B97F4A7C15
)

func newStartFilter(keys []string) startFilter {
	size := bits.Len(uint(max(len(keys), 64) * bitsPerKey))
	s := startFilter{words: make([]uint64, 1<<size/64), shift: uint(64 - size)}
	maskOf := func(key string) *uint64 { return &s.masks[min(len(key), windowSize)/4] }
	for _, key := range keys {
		own, mask := uint64(1)<<(8*min(len(key), windowSize))-1, maskOf(key)
		if *mask == 0 || own < *mask {
			*mask = own
		}
	}
	for _, key := range keys {
		hash := firstBytes(key) & *maskOf(key) * hashFactor
		s.words[hash>>s.shift/64] |= 1<<(hash>>s.shift%64) | 1<<(hash>>32%64)
	}
	return s
}

// starts returns a bit for each of the first 64 offsets of text at which a key may start.
func (s *startFilter) starts(text string) (found uint64) {
	var block [64 + windowSize]byte
	n := min(64, copy(block[:], text))
	words, shift := s.words, s.shift%64
	for _, mask := range s.masks {
		if mask == 0 {
			continue
		}
		for i := range n {
			hash := (binary.LittleEndian.Uint64(block[i:]) | caseBits) & mask * hashFactor
			word := words[hash>>shift/64]
			if word&(1<<(hash>>shift%64)) != 0 && word&(1<<(hash>>32%64)) != 0 {
				found |= 1 << i
			}
		}
	}
	return found
}

// firstBytes returns the first windowSize bytes of a key as a number, ignoring case.
func firstBytes(key string) uint64 {
	var first [windowSize]byte
	copy(first[:], key)
	return binary.LittleEndian.Uint64(first[:]) | caseBits
}
