package imagehash

import (
	"fmt"
	"image"
	"image/color"
	"math/rand/v2"
	"strings"
	"testing"

	"golang.org/x/image/draw"
)

// Users keep fingerprints in their lists, so one that an earlier release printed has to go on matching.
func TestStoredFingerprintMatches(t *testing.T) {
	stored := strings.TrimSpace(string(file("imagehash/scene.fingerprint")))
	set := NewSet([]Hash{must(ParseHash(strings.ToUpper(stored)))})
	for name, want := range map[string]bool{"scene.png": true, "scene-lossy.webp": true, "noise.png": false} {
		h, _, ok := set.Nearest(printOf(t, file("imagehash/"+name)), 0)
		if ok != want || ok && (h.String() != stored || h.Short() != stored[:28]+"...") {
			t.Errorf("%s: got %s, %v", name, h.Short(), ok)
		}
	}
}

func TestDamagedFingerprintsAreRefused(t *testing.T) {
	good := printOf(t, file("imagehash/scene.png")).Hash()
	changed := func(offset int, to string) string {
		return fingerprint(good.long[:offset] + to + good.long[offset+len(to):]).hash().String()
	}
	for _, c := range []struct{ name, text, err string }{
		{"cut short", good.String()[:80], `want 650 characters after "f:", not 78`},
		{"not base32", good.String()[:651] + "!", "damaged"},
		{"no content", changed(contentOffset, "\x40\x40"), "damaged"},
		{"darkest above lightest", changed(rangesOffset, "\xff\x00"), "damaged"},
	} {
		t.Run(c.name, func(t *testing.T) {
			_, err := ParseHash(c.text)
			wantError(t, err, c.err)
		})
	}
}

func FuzzFingerprint(f *testing.F) {
	p := printOf(f, file("imagehash/scene.png"))
	f.Add([]byte(p.Hash().long))
	f.Fuzz(func(t *testing.T, b []byte) {
		h, err := ParseHash(fingerprint(b).hash().String())
		if err != nil {
			return
		}
		if got, similarity, ok := NewSet([]Hash{h}).Nearest(p, 0); ok && (got != h || similarity < 85) {
			t.Errorf("got %v at %v%%", got, similarity)
		}
	})
}

// A list can hold any bytes that are well formed, and a picture can have any shape.
func TestOddPicturesAndFingerprints(t *testing.T) {
	t.Parallel()
	r := rand.New(rand.NewPCG(5, 6))
	for range 40 {
		img := plain(2+r.IntN(200), 2+r.IntN(200), anyColour(r))
		for range 1 + r.IntN(6) {
			size := img.Rect.Max
			fill(img, image.Rect(r.IntN(size.X), r.IntN(size.Y), r.IntN(size.X+1), r.IntN(size.Y+1)), anyColour(r))
		}
		p := printOf(t, asPNG(img))
		if p.Flat() {
			continue
		}
		if !matches(p, p) || must(ParseHash(p.Hash().String())) != p.Hash() {
			t.Errorf("a picture of %v does not match its own fingerprint", img.Rect.Max)
		}

		scrambled := []byte(p.Hash().long)
		for i := contentOffset; i < rangesOffset; i++ {
			scrambled[i] = uint8(r.Uint32())
		}
		NewSet([]Hash{fingerprint(scrambled).hash()}).Nearest(p, 0) // must not panic
	}
}

func TestFlagsAreToldApartByTheirShades(t *testing.T) {
	t.Parallel()
	flag := func(left color.Color) *image.RGBA {
		img := plain(300, 200, color.White)
		fill(img, image.Rect(0, 0, 100, 200), left)
		fill(img, image.Rect(200, 0, 300, 200), color.RGBA{206, 43, 55, 255})
		return img
	}
	blue, green := flag(color.RGBA{0, 38, 84, 255}), flag(color.RGBA{0, 146, 70, 255})
	known := printOf(t, asPNG(blue))
	if !matches(known, printOf(t, asJPEG(blue, 60))) {
		t.Errorf("the copy does not match %s", known.Hash().Short())
	}
	if matches(known, printOf(t, asPNG(green))) {
		t.Error("the other flag matches")
	}
}

func TestDisguisesTogether(t *testing.T) {
	t.Parallel()
	r, img := rand.New(rand.NewPCG(1, 2)), scene(4, 480, 360)
	plainCopy := printOf(t, asPNG(img))
	disguised := printOf(t, asJPEG(scaled(framed(mirrored(img, r), r), 70, draw.BiLinear), 60))
	if !matches(plainCopy, disguised) || !matches(disguised, plainCopy) {
		t.Error("want each to match the fingerprint of the other")
	}
}

func TestSimilarityOnlyMakesAFingerprintStricter(t *testing.T) {
	t.Parallel()
	img := scene(4, 480, 360)
	set := NewSet([]Hash{printOf(t, asPNG(captioned(img, 1, 0))).Hash()})
	if _, _, ok := set.Nearest(printOf(t, asPNG(captioned(img, 1, 1))), 70); ok {
		t.Error("another caption matches at 70")
	}

	marked := captioned(img, 1, 0)
	fill(marked, image.Rect(200, 150, 230, 180), color.Black)
	p := printOf(t, asPNG(marked))
	_, similarity, byDefault := set.Nearest(p, 0)
	if _, _, exactly := set.Nearest(p, 100); !byDefault || exactly {
		t.Errorf("a marked copy is %v%% alike; matches by default: %v, at 100: %v", similarity, byDefault, exactly)
	}
}

func TestEachOfManyAlikeScreenshotsFindsItself(t *testing.T) {
	t.Parallel()
	var hashes []Hash
	for wording := range uint64(2 * maxLaid) {
		hashes = append(hashes, printOf(t, asPNG(post(0, wording))).Hash())
	}
	set := NewSet(hashes)
	for wording := 0; wording < len(hashes); wording += 6 {
		if got, _, _ := set.Nearest(printOf(t, asJPEG(post(0, uint64(wording)), 70)), 0); got != hashes[wording] {
			t.Errorf("post %d: got %s", wording, got.Short())
		}
	}
}

// BenchmarkLongHashes100000 looks pictures up in lists of random hashes, with a hundred screenshots of one app.
func BenchmarkLongHashes100000(b *testing.B) {
	r, photo := rand.New(rand.NewPCG(1, 2)), scene(1, 640, 480)
	known := printOf(b, asPNG(photo)).Hash()
	fingerprints, pdq := []Hash{known}, []Hash(nil)
	for wording := range uint64(100) {
		fingerprints = append(fingerprints, printOf(b, asPNG(post(1, wording))).Hash())
	}
	for range 100_000 {
		h := randomPDQ(r).hash()
		pdq = append(pdq, h)
		fingerprints = append(fingerprints, fingerprint(h.long[:contentOffset]+known.long[contentOffset:]).hash())
	}

	for kind, set := range map[string]*Set{"fingerprints": NewSet(fingerprints), "PDQ": NewSet(pdq)} {
		for name, img := range map[string]*image.RGBA{
			"unknown": scene(2, 640, 480), "cropped copy": croppedBy(40)(photo, r), "another screenshot": post(1, 100),
		} {
			p := printOf(b, asPNG(img))
			b.Run(fmt.Sprint(kind, "/", name), func(b *testing.B) {
				for b.Loop() {
					set.Nearest(p, 0)
				}
			})
		}
	}
}
