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
//
// The strongest kind of hash is the fingerprint, in fingerprint.go. It is matched in two steps.
// regions.go guesses where in a picture a known one may lie, and longset.go looks up a short key for
// each guess. compare.go then checks the picture against the sketch in the fingerprint.
package imagehash

import (
	"encoding/base32"
	"encoding/binary"
	"encoding/hex"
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
	// kindCount is the number of kinds that have 64 bits. The long kinds follow.
	kindCount
	fingerprintKind
	pdqKind
)

// prefixes holds the letter that goimagehash writes for each of its kinds.
const prefixes = "pad"

// fingerprintEncoding is base32 in lower case, because lists ignore case.
var fingerprintEncoding = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567").WithPadding(base32.NoPadding)

// ErrFlat is returned for the hash of a picture that shows nothing.
var ErrFlat = errors.New("it stands for a flat picture, which matches nothing")

// Hash is a summary of a picture, and the algorithm that made it.
type Hash struct {
	kind kind
	bits uint64
	// long holds the bytes of a fingerprint or a PDQ hash, in place of bits.
	long string
}

func (f fingerprint) hash() Hash { return Hash{kind: fingerprintKind, long: string(f)} }

func (h pdqHash) hash() Hash {
	var b []byte
	for _, word := range h {
		b = binary.BigEndian.AppendUint64(b, word)
	}
	return Hash{kind: pdqKind, long: string(b)}
}

func (h Hash) pdq() (words pdqHash) {
	for i := range words {
		words[i] = binary.BigEndian.Uint64([]byte(h.long[8*i:][:8]))
	}
	return words
}

// Keys returns the keys under which to file a fingerprint in an index. For other kinds they are 0.
func (h Hash) Keys() (keys [keyCount]uint64) {
	if h.kind == fingerprintKind {
		for which := range keys {
			keys[which] = fingerprint(h.long).key(which)
		}
	}
	return keys
}

// ParseHash reads a fingerprint, which starts with "f:"; PDQ's 64 hexadecimal digits, with or without
// "pdq:"; goimagehash's "p:", "a:" or "d:" and 16 hexadecimal digits; or LemmyAutomod's 64 binary digits.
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
	switch {
	case !found && len(s) != 64:
		return Hash{}, errors.New(`want what "fedigate hash" prints, or the 64 digits of a PDQ or LemmyAutomod hash`)
	case !found:
		// A real PDQ hash has half of its bits set, so it cannot be written with 0 and 1 alone.
		if bits, err := strconv.ParseUint(s, 2, 64); err == nil {
			return Hash{kind: automod, bits: bits}, nil
		}
		return parsePDQ(s)
	case prefix == "pdq":
		return parsePDQ(digits)
	case prefix == "f":
		return parseFingerprint(digits)
	}

	k := strings.Index(prefixes, prefix)
	if k < 0 || len(prefix) != 1 {
		return Hash{}, errors.New(`unknown kind; want "f:", "pdq:", "p:", "a:" or "d:"`)
	}
	bits, err := strconv.ParseUint(digits, 16, 64)
	if err != nil || len(digits) != 16 {
		return Hash{}, errors.New("want 16 hexadecimal digits after the colon")
	}
	return Hash{kind: kind(k), bits: bits}, nil
}

func parsePDQ(digits string) (Hash, error) {
	b, err := hex.DecodeString(digits)
	if err != nil || len(b) != pdqBits/8 {
		return Hash{}, errors.New("want the 64 hexadecimal digits of a PDQ hash")
	}
	return Hash{kind: pdqKind, long: string(b)}, nil
}

func parseFingerprint(digits string) (Hash, error) {
	if want := fingerprintEncoding.EncodedLen(fingerprintBytes); len(digits) != want {
		return Hash{}, fmt.Errorf(`want %d characters after "f:", not %d; copy the whole line`, want, len(digits))
	}
	b, err := fingerprintEncoding.DecodeString(digits)
	if err != nil || !fingerprint(b).isWellFormed() {
		return Hash{}, errors.New(`the fingerprint is damaged; run "fedigate hash" again`)
	}
	return fingerprint(b).hash(), nil
}

// isFlat reports whether a picture of one colour can have this hash.
func (h Hash) isFlat() bool {
	switch h.kind {
	case fingerprintKind:
		return false // a flat picture has none
	case pdqKind:
		return h.pdq().distance(pdqHash{}) < pdqBits/4 // most frequencies are absent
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
	switch h.kind {
	case fingerprintKind:
		return "f:" + fingerprintEncoding.EncodeToString([]byte(h.long))
	case pdqKind:
		return fmt.Sprintf("pdq:%x", h.long)
	case automod:
		return fmt.Sprintf("%064b", h.bits)
	default:
		return fmt.Sprintf("%c:%016x", prefixes[h.kind], h.bits)
	}
}

// Short is String for people to read. It cuts a fingerprint down to a start that can be searched for.
func (h Hash) Short() string {
	const shown = 28 // as far as both keys
	if h.kind == fingerprintKind {
		return h.String()[:shown] + "..."
	}
	return h.String()
}

// defaultSimilarity returns the percentage from which a picture matches a hash of 64 bits, unless
// a rule names another.
func (h Hash) defaultSimilarity() float64 {
	return [kindCount]float64{perceptual: 87, average: 100, difference: 95, automod: 100}[h.kind]
}

// percentEqual returns the share of equal bits. It rounds half up to one decimal, as LemmyAutomod
// does, so that a similarity that is shown can be written in a rule.
func percentEqual(differing, all int) float64 {
	return float64(((all-differing)*1000+all/2)/all) / 10
}

// maxDiffering returns how many of all bits may differ at a similarity, or -1 if it cannot be reached.
func maxDiffering(similarity float64, all int) int {
	d := -1
	for d < all && percentEqual(d+1, all) >= similarity {
		d++
	}
	return d
}
