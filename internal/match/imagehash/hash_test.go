package imagehash

import (
	"encoding/json"
	"errors"
	"math/bits"
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	"github.com/corona10/goimagehash"
)

func file(name string) []byte { return must(os.ReadFile("testdata/" + name)) }

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("error = %v, want one with %q", err, text)
	}
}

func TestAutomodGolden(t *testing.T) {
	var golden struct {
		Percentages []float64 `json:"similarity_by_differing_bits"`
		Images      []struct{ File, Hash string }
	}
	must(0, json.Unmarshal(file("imagehash/golden.json"), &golden))
	if len(golden.Images) != 14 || len(golden.Percentages) != 65 {
		t.Fatalf("golden.json holds %d images and %d percentages", len(golden.Images), len(golden.Percentages))
	}
	for differing, want := range golden.Percentages {
		if got := percentEqual(differing, 64); got != want {
			t.Errorf("%d differing bits = %v%%, want %v%%", differing, got, want)
		}
	}
	for _, want := range golden.Images {
		t.Run(want.File, func(t *testing.T) {
			p := printOf(t, file("imagehash/"+want.File))
			if got := p.Automod().String(); got != want.Hash {
				t.Fatalf("got  %s\nwant %s", got, want.Hash)
			}
			h, err := ParseHash(want.Hash)
			if _, _, ok := NewSet([]Hash{h}).Nearest(p, 0); ok == errors.Is(err, ErrFlat) {
				t.Errorf("matches its own hash: %v; ParseHash: %v", ok, err)
			}
		})
	}
}

func TestParseHash(t *testing.T) {
	for _, c := range []struct{ name, in, want, err string }{
		{name: "perceptual", in: "p:e394126b690973f6", want: "p:e394126b690973f6"},
		{name: "capitals and spaces are forgiven", in: " D:00FF00FF00FF00FF\n", want: "d:00ff00ff00ff00ff"},
		{name: "LemmyAutomod keeps leading zeros", in: strings.Repeat("0011", 16), want: strings.Repeat("0011", 16)},
		{name: "PDQ", in: strings.Repeat("A5", 32), want: "pdq:" + strings.Repeat("a5", 32)},
		{name: "PDQ with its name", in: "pdq:" + strings.Repeat("a5", 32), want: "pdq:" + strings.Repeat("a5", 32)},
		{name: "PDQ cut short", in: "pdq:a5a5", err: "64 hexadecimal digits"},
		{name: "PDQ not hexadecimal", in: strings.Repeat("g5", 32), err: "64 hexadecimal digits"},
		{name: "flat PDQ", in: "pdq:" + strings.Repeat("0", 64), err: "flat picture"},
		{name: "no kind", in: "e394126b690973f6", err: `want what "fedigate hash" prints`},
		{name: "63 binary digits", in: strings.Repeat("101", 21), err: "64 digits"},
		{name: "unknown kind", in: "w:e394126b690973f6", err: "unknown kind"},
		{name: "two kinds", in: "pa:e394126b690973f6", err: "unknown kind"},
		{name: "cut short", in: "p:e394126b", err: "want 16 hexadecimal digits"},
		{name: "not hexadecimal", in: "p:e394126b690973fg", err: "want 16 hexadecimal digits"},
		{name: "flat white", in: "p:8000000000000000", err: "flat picture"},
		{name: "flat average", in: "a:ffffffffffffffff", err: "flat picture"},
		{name: "flat LemmyAutomod", in: strings.Repeat("0", 64), err: "flat picture"},
	} {
		t.Run(c.name, func(t *testing.T) {
			h, err := ParseHash(c.in)
			if c.err != "" {
				wantError(t, err, c.err)
			} else if err != nil || h.String() != c.want {
				t.Errorf("got %v, %v; want %s", h, err, c.want)
			}
		})
	}
}

func FuzzParseHash(f *testing.F) {
	f.Add("p:e394126b690973f6")
	f.Add(strings.Repeat("01", 32))
	f.Add(strings.Repeat("a5", 32))
	f.Add(string(file("imagehash/scene.fingerprint")))
	f.Fuzz(func(t *testing.T, s string) {
		if h, err := ParseHash(s); err == nil && must(ParseHash(h.String())) != h {
			t.Errorf("%q does not survive String", s)
		}
	})
}

func TestHashesFromGoimagehashMatch(t *testing.T) {
	img := scene(1, 640, 480)
	p := printOf(t, asPNG(img))
	for _, theirs := range []*goimagehash.ImageHash{
		must(goimagehash.PerceptionHash(img)), must(goimagehash.AverageHash(img)), must(goimagehash.DifferenceHash(img)),
	} {
		h := must(ParseHash(theirs.ToString()))
		if got, _, ok := NewSet([]Hash{h}).Nearest(p, 0); !ok || got.String() != theirs.ToString() {
			t.Errorf("%s: got %v, %v", theirs.ToString(), got, ok)
		}
	}
}

func TestNearest(t *testing.T) {
	const own, sparse, retouched = 0xe394126b690973f6, 0x8000008000000080, 0x1c6bed94f0f0f0f0
	p := &Print{views: []view{{bits: [kindCount]uint64{own, own, own, own}},
		{bits: [kindCount]uint64{perceptual: sparse}}}, retouched: []uint64{retouched}}
	off := func(k kind, n int) Hash { return Hash{kind: k, bits: own ^ (1<<n - 1)} }
	for _, c := range []struct {
		name          string
		list          []Hash
		atLeast, want float64 // of the last hash listed; 0 for no match
	}{
		{"empty list", nil, 0, 0},
		{"default allows 8 bits", []Hash{off(perceptual, 8)}, 0, 87.5},
		{"default refuses 9 bits", []Hash{off(perceptual, 9)}, 0, 0},
		{"LemmyAutomod's default is exact", []Hash{off(automod, 1)}, 0, 0},
		{"a percentage as shown is enough", []Hash{off(automod, 2)}, 96.9, 96.9},
		{"a tenth more is not", []Hash{off(automod, 2)}, 97, 0},
		{"the nearest wins", []Hash{off(perceptual, 5), off(perceptual, 7), off(perceptual, 3)}, 0, 95.3},
		{"the nearest wins across kinds", []Hash{off(perceptual, 5), off(automod, 1)}, 90, 98.4},
		{"a nearer one below its default hides nothing", []Hash{off(automod, 1), off(perceptual, 5)}, 0, 92.2},
		{"stripes match exactly", []Hash{{kind: perceptual, bits: sparse}}, 0, 100},
		{"stripes do not match loosely", []Hash{{kind: perceptual, bits: sparse | 1<<15}}, 0, 0},
		{"a view's flat hash matches nothing", []Hash{{kind: difference, bits: 1}}, 90, 0},
		{"a mended hash costs two bits", []Hash{{kind: perceptual, bits: retouched}}, 0, 96.9},
		{"a mended hash is never exact", []Hash{{kind: perceptual, bits: retouched}}, 100, 0},
	} {
		t.Run(c.name, func(t *testing.T) {
			h, got, ok := NewSet(c.list).Nearest(p, c.atLeast)
			if got != c.want || ok != (c.want > 0) || ok && h != c.list[len(c.list)-1] {
				t.Errorf("got %v, %v, %v; want %v", h, got, ok, c.want)
			}
		})
	}
}

func randomHashes(r *rand.Rand, n int) []Hash {
	hashes := make([]Hash, n)
	for i := range hashes {
		hashes[i] = Hash{kind: perceptual, bits: r.Uint64()}
	}
	return hashes
}

func TestNearestAgreesWithGoimagehashDistance(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	hashes := randomHashes(r, 500)
	set := NewSet(hashes)
	for _, own := range randomHashes(r, 50) {
		least := 64
		for _, h := range hashes {
			least = min(least,
				must(goimagehash.NewImageHash(h.bits, goimagehash.PHash).Distance(goimagehash.NewImageHash(own.bits,
					goimagehash.PHash))))
		}
		h, similarity, _ := set.Nearest(&Print{views: []view{{bits: [kindCount]uint64{own.bits}}}}, 1)
		if similarity != percentEqual(least, 64) || bits.OnesCount64(h.bits^own.bits) != least {
			t.Errorf("%v: got %v at %v%%, want %d bits away", own, h, similarity, least)
		}
	}
}

func TestIndexFindsWhatAScanFinds(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 4))
	x := NewSet(append(randomHashes(r, minIndexed), Hash{kind: perceptual, bits: 1<<64 - 1})).byKind[perceptual]
	if x.tables == nil {
		t.Fatal("the list is not indexed")
	}
	for i := range 2000 {
		hash, limit := x.all[len(x.all)-1-i], r.IntN(maxIndexLimit+2)
		for _, bit := range r.Perm(64)[:limit+r.IntN(2)] { // just within the limit, or just beyond
			hash ^= 1 << bit
		}
		_, want := index{all: x.all}.closest(hash, limit)
		if near, got := x.closest(hash, limit); got != want || got >= 0 && bits.OnesCount64(near^hash) != got {
			t.Fatalf("%016x within %d: got %016x at %d, want %d", hash, limit, near, got, want)
		}
	}
}

func BenchmarkNearest100000(b *testing.B) {
	r := rand.New(rand.NewPCG(1, 2))
	set := NewSet(randomHashes(r, 100_000))
	for _, c := range []struct {
		name          string
		views, mended int
	}{{"still", 1, 5}, {"most views", 2*maxHashedFrames + 2, 5}} {
		var p Print
		for range c.views {
			p.views = append(p.views, view{bits: [kindCount]uint64{r.Uint64()}})
		}
		for range c.mended {
			p.retouched = append(p.retouched, r.Uint64())
		}
		b.Run(c.name, func(b *testing.B) {
			for b.Loop() {
				set.Nearest(&p, 0)
			}
		})
	}
}
