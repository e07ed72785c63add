package imagehash

import (
	"errors"
	"fmt"
	"math"
	"strings"
)

const base83 = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz#$%*+,-.:;=?@[]^_{|}~"

// Blurhash is the blurred preview that a sender declares for an attachment: a
// mean colour and a few cosine waves (woltapp/blurhash, Algorithm.md).
type Blurhash struct {
	text       string
	cols, rows int
}

// ParseBlurhash reads a blurhash. That of a flat picture is refused with ErrFlat,
// since every blank picture of that colour shares it.
func ParseBlurhash(s string) (Blurhash, error) {
	b, err := parseBlurhash(s)
	if err != nil {
		return Blurhash{}, fmt.Errorf("blurhash %.70q: %w", s, err)
	}
	return b, nil
}

func parseBlurhash(s string) (Blurhash, error) {
	if len(s) < 6 {
		return Blurhash{}, errors.New("want at least 6 characters")
	}
	for _, r := range s {
		if !strings.ContainsRune(base83, r) {
			return Blurhash{}, fmt.Errorf("%q is not in its alphabet", r)
		}
	}

	size := decode83(s[:1])
	b := Blurhash{text: s, cols: size%9 + 1, rows: size/9 + 1}
	if b.rows > 9 {
		return Blurhash{}, errors.New("its first character is not a size")
	}
	if want := 4 + 2*b.cols*b.rows; len(s) != want {
		return Blurhash{}, fmt.Errorf("want %d characters for %dx%d components, not %d", want, b.cols, b.rows, len(s))
	}
	if b.isFlat() {
		return Blurhash{}, ErrFlat
	}
	return b, nil
}

func decode83(s string) (n int) {
	for i := range len(s) {
		n = n*83 + strings.IndexByte(base83, s[i])
	}
	return n
}

// String returns the blurhash as it was written.
func (b Blurhash) String() string { return b.text }

// mean returns the mean colour in sRGB, from 0 to 1.
func (b Blurhash) mean() [3]float64 {
	n := decode83(b.text[2:6])
	return [3]float64{float64(n>>16&255) / 255, float64(n>>8&255) / 255, float64(n&255) / 255}
}

// wave returns the amplitudes, in linear light, of any component but the first.
func (b Blurhash) wave(col, row int) (rgb [3]float64) {
	at := 4 + 2*(row*b.cols+col)
	n, scale := decode83(b.text[at:at+2]), float64(decode83(b.text[1:2])+1)/166
	for c, level := range [3]int{n / (19 * 19), n / 19 % 19, n % 19} {
		v := float64(level-9) / 9
		rgb[c] = v * math.Abs(v) * scale
	}
	return rgb
}

// isFlat reports whether the blurhash is that of a picture of one colour. The reference encoder
// samples at the edges of pixels, and so leaks 2/width of that colour into the waves of odd frequency.
// That much is allowed.
func (b Blurhash) isFlat() bool {
	const faint, leak = 0.002, 2.0 / 16
	mean := b.mean()
	even := func(n int) bool { return n > 0 && n%2 == 0 }
	for i := 1; i < b.cols*b.rows; i++ {
		col, row := i%b.cols, i/b.cols
		for c, v := range b.wave(col, row) {
			maxAmplitude := faint
			if !even(col) && !even(row) {
				maxAmplitude += leak * mean[c] * mean[c]
			}
			if v < -faint || v > maxAmplitude {
				return false
			}
		}
	}
	return true
}

// Similarity compares the waves and the mean colours, and returns the lower of the two results, in
// percent. Servers differ in how many waves they keep, so only those in common are compared. Fewer
// than 3x3 in common say too little, and give 0.
func (b Blurhash) Similarity(other Blurhash) float64 {
	cols, rows := min(b.cols, other.cols), min(b.rows, other.rows)
	sameSize := b.cols == other.cols && b.rows == other.rows
	if !sameSize && min(cols, rows) < 3 {
		return 0
	}

	var gap, ours, theirs float64
	for i := 1; i < cols*rows; i++ {
		x, y := b.wave(i%cols, i/cols), other.wave(i%cols, i/cols)
		for c := range x {
			gap += (x[c] - y[c]) * (x[c] - y[c])
			ours += x[c] * x[c]
			theirs += y[c] * y[c]
		}
	}
	if ours == 0 || theirs == 0 {
		return 0
	}

	unlike := math.Sqrt(gap) / (math.Sqrt(ours) + math.Sqrt(theirs))
	for c, v := range b.mean() {
		unlike = max(unlike, math.Abs(v-other.mean()[c]))
	}
	return max(0, math.Floor((1-unlike)*1000)/10)
}
