// Package imagehash turns the bytes of an image into a Print, a small fingerprint that is compared
// with hashes, reference pictures and QR patterns. It does no I/O.
//
// One file can show several things: each frame of an animation, and whatever its transparent parts
// leave visible on a dark or a light background. A Print holds a view of each, and matches when any
// view does. A flat picture is one of almost a single colour. It matches nothing.
//
// Start reading at Decoder.Print in decoder.go, which makes a Print, and at Set.Nearest in set.go,
// which matches it. Each format has a file that reads its headers, so that the memory for decoding is
// known before any pixel is decoded.
package imagehash

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// kind is the algorithm of a Hash.
type kind uint8

const (
	perceptual kind = iota
	average
	difference
	automod
	kindCount
)

// prefixes holds the letter that goimagehash writes for each of its kinds.
const prefixes = "pad"

// ErrFlat is returned for the hash of a picture that shows nothing.
var ErrFlat = errors.New("it stands for a flat picture, which matches nothing")

// Hash is a 64-bit summary of a picture, and the algorithm that made it.
type Hash struct {
	kind kind
	bits uint64
}

// ParseHash reads goimagehash's "p:", "a:" or "d:" and 16 hexadecimal digits, or
// LemmyAutomod's 64 binary digits.
func ParseHash(s string) (Hash, error) {
	h, err := parseHash(strings.ToLower(strings.TrimSpace(s)))
	if err == nil && h.isFlat() {
		err = ErrFlat
	}
	if err != nil {
		return Hash{}, fmt.Errorf("image hash %.70q: %w", s, err)
	}
	return h, nil
}

func parseHash(s string) (Hash, error) {
	prefix, digits, found := strings.Cut(s, ":")
	if !found {
		bits, err := strconv.ParseUint(s, 2, 64)
		if err != nil || len(s) != 64 {
			return Hash{}, errors.New(`want "p:" and 16 hexadecimal digits, or LemmyAutomod's 64 digits of 0 and 1`)
		}
		return Hash{automod, bits}, nil
	}
	k := strings.Index(prefixes, prefix)
	if k < 0 || len(prefix) != 1 {
		return Hash{}, errors.New(`unknown kind; want "p:", "a:" or "d:"`)
	}
	bits, err := strconv.ParseUint(digits, 16, 64)
	if err != nil || len(digits) != 16 {
		return Hash{}, errors.New("want 16 hexadecimal digits after the colon")
	}
	return Hash{kind(k), bits}, nil
}

// isFlat reports whether a picture of one colour can have this hash.
func (h Hash) isFlat() bool {
	switch h.kind {
	case perceptual:
		return h.bits<<1 == 0 // the first bit is the mean brightness
	case average:
		return h.bits == 0 || ^h.bits == 0 // the mean is rounded either way
	default:
		return h.bits == 0
	}
}

// String returns the form that ParseHash reads.
func (h Hash) String() string {
	if h.kind == automod {
		return fmt.Sprintf("%064b", h.bits)
	}
	return fmt.Sprintf("%c:%016x", prefixes[h.kind], h.bits)
}

// defaultSimilarity returns the percentage from which a picture matches h, unless
// a rule names another. docs/images.md has the measurements behind the values.
func (h Hash) defaultSimilarity() float64 {
	return [kindCount]float64{perceptual: 87, average: 100, difference: 95, automod: 100}[h.kind]
}

// similarityPercent returns the share of equal bits. It rounds half up to one decimal, as LemmyAutomod
// does, so that a similarity that is shown can be written in a rule.
func similarityPercent(differing int) float64 {
	return float64(((64-differing)*1000+32)/64) / 10
}
