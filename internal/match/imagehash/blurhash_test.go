package imagehash

import (
	"errors"
	"image"
	"image/color"
	"math"
	"strings"
	"testing"

	"golang.org/x/image/draw"
)

// example is from the README of woltapp/blurhash.
const example = "LEHV6nWB2yk8pyo0adR*.7kCMdnj"

// blurhashOf encodes as Algorithm.md of woltapp/blurhash describes.
func blurhashOf(img *image.RGBA, cols, rows int) string {
	var linear [256]float64
	for i := range linear {
		linear[i] = float64(i) / 255 / 12.92
		if i > 10 {
			linear[i] = math.Pow((float64(i)/255+0.055)/1.055, 2.4)
		}
	}
	w, h, peak := img.Rect.Dx(), img.Rect.Dy(), 0.0
	waves := make([][3]float64, cols*rows)
	for i := range waves {
		for p := range w * h {
			basis := math.Cos(math.Pi*float64(i%cols*(p%w))/float64(w)) * math.Cos(math.Pi*float64(i/cols*(p/w))/float64(h))
			for c := range 3 {
				waves[i][c] += float64(1+min(i, 1)) * basis * linear[img.Pix[4*p+c]] / float64(w*h)
			}
		}
		if i > 0 {
			peak = max(peak, math.Abs(waves[i][0]), math.Abs(waves[i][1]), math.Abs(waves[i][2]))
		}
	}
	digits := func(n, length int) (s string) {
		for ; length > 0; length, n = length-1, n/83 {
			s = base83[n%83:][:1] + s
		}
		return s
	}
	scale, mean := int(max(0, min(82, peak*166-0.5))), 0
	for _, v := range waves[0] {
		mean = mean<<8 | int(max(0, 1.055*math.Pow(v, 1/2.4)-0.055)*255+0.5)
	}
	out := digits(cols-1+(rows-1)*9, 1) + digits(scale, 1) + digits(mean, 4)
	for _, wave := range waves[1:] {
		n := 0
		for _, v := range wave {
			n = n*19 + int(max(0, min(18, math.Copysign(math.Sqrt(math.Abs(v)*166/float64(scale+1)), v)*9+9.5)))
		}
		out += digits(n, 2)
	}
	return out
}

func TestParseBlurhash(t *testing.T) {
	if b, err := ParseBlurhash(example); err != nil || b.String() != example || b.cols != 4 || b.rows != 3 {
		t.Errorf("got %#v, %v", b, err)
	}
	for _, c := range []struct{ name, in, err string }{
		{"empty", "", "at least 6 characters"},
		{"outside the alphabet", "LEHV6n/B", `'/' is not in its alphabet`},
		{"cut short", example[:20], "want 28 characters for 4x3 components, not 20"},
		{"ten rows", "~" + strings.Repeat("0", 43), "not a size"},
		{"a colour alone", "00TSUA", "flat picture"},
	} {
		t.Run(c.name, func(t *testing.T) {
			_, err := ParseBlurhash(c.in)
			wantError(t, err, c.err)
		})
	}
	for _, c := range []color.Color{color.White, color.Black, color.Gray{40}, color.RGBA{200, 30, 90, 255}} {
		for _, side := range []int{20, 32, 100} {
			if _, err := ParseBlurhash(blurhashOf(plain(side, side, c), 4, 4)); !errors.Is(err, ErrFlat) {
				t.Errorf("%v at %d pixels: %v", c, side, err)
			}
		}
	}
}

func TestBlurhashSimilarity(t *testing.T) {
	t.Parallel()
	of := func(img *image.RGBA, cols, rows int) Blurhash {
		return must(ParseBlurhash(blurhashOf(img, cols, rows)))
	}
	var earlier []Blurhash
	for seed := range uint64(12) {
		img := scene(seed, 100, 80)
		b := of(img, 4, 4)
		if got := b.Similarity(b); got != 100 {
			t.Errorf("%v is %v%% like itself", b, got)
		}
		if got := b.Similarity(of(scaled(img, 64, draw.BiLinear), 5, 5)); got < 90 {
			t.Errorf("%v is %v%% like another server's", b, got)
		}
		if got := b.Similarity(of(img, 2, 4)); got != 0 {
			t.Errorf("%v is %v%% like too few waves", b, got)
		}
		if got := b.Similarity(must(ParseBlurhash(b.text[:2] + "0000" + b.text[6:]))); got > 70 {
			t.Errorf("%v is %v%% like the same waves on black", b, got)
		}
		for _, other := range earlier {
			if got := b.Similarity(other); got > 80 {
				t.Errorf("%v is %v%% like the unrelated %v", b, got, other)
			}
		}
		earlier = append(earlier, b)
	}
}

func FuzzBlurhash(f *testing.F) {
	f.Add(example)
	ref := must(ParseBlurhash(example))
	f.Fuzz(func(t *testing.T, s string) {
		b, err := ParseBlurhash(s)
		if got := b.Similarity(ref); got != ref.Similarity(b) || !(got >= 0 && got <= 100) || err != nil && got != 0 {
			t.Errorf("similarity %v, error %v", got, err)
		}
		if err == nil && b.Similarity(b) != 100 {
			t.Error("unlike itself")
		}
	})
}
