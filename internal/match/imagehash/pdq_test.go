package imagehash

import (
	"bytes"
	"image"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
)

// The expected values are those in the tests of PDQ's reference, in facebook/ThreatExchange. Its README
// calls an implementation correct within 10 bits, for pictures of a quality of 80 or more.
func TestPDQAgreesWithTheReference(t *testing.T) {
	if *pictures == "" {
		t.Skip("needs -pictures")
	}
	const labelme, turned = "reg-test-input/labelme-subset/", "reg-test-input/dih/bridge-"
	checked := 0
	for name, expected := range map[string]string{
		"misc-images/c.png":           "e64cc9d91e623842f8d1f1d9a398e78c9f199a3bd87924f2b7e11e0bf061b064",
		"misc-images/small.jpg":       "0007001f003f003f007f00ff00ff00ff01ff01ff01ff03ff03ff03ff03ff03ff",
		"misc-images/wee.jpg":         "6227401f601ff4ccafcc9fad4b0d95d371a2eb7265a3285234d228ca94deeb2d",
		labelme + "q0003.jpg":         "54a977c221d14c1c43ba5e6e21d4a13989a3553f1462611cbb85fda7be83b677",
		labelme + "q0004.jpg":         "992d44af36d69e6ca6b812585928bac11def254ef5398c6d07466c9abcc65b92",
		labelme + "q0122.jpg":         "cfb2009ddd21c6dab0046a7745b5984757a8a4535b3377aea2591d32b33ff940",
		labelme + "q0291.jpg":         "a0fe94f1e5cc1cc8dd855948498dc9243f7ca27336f036d7f212b74bc103c9a7",
		labelme + "q0746.jpg":         "1049d96239e24d4dca2c55512b8bdb77425f4dbcf575a0a95555aaab5554aaaa",
		labelme + "q1050.jpg":         "489db672e9190276d452aeab41eba20f02375fe4092d88defdf491a5c55c5f70",
		labelme + "q2821.jpg":         "b150231ffae4710ffcf4f18bb574b109a576f14bb8543189f8743289f174b109",
		turned + "1-original.jpg":     "d8f8f0cce0f4a84f0e370a22028f67f0b36e2ed596623e1d33e6b39c4e9c9b22",
		turned + "2-rotate-90.jpg":    "38a50efd71c83f429013d68d0ffffc52e34e0e15ada952a9d29684214aa9e5af",
		turned + "3-rotate-180.jpg":   "2dadda64b5a142e5d362209057da895ae63b8c7fc277b4b766b319361f893188",
		turned + "4-rotate-270.jpg":   "a5f0a457248995e8c9065c275aaa54d8b61ba4bdf8fcfc0387c32f8b0bfc4f05",
		turned + "5-flipx.jpg":        "d8f80f31e0f417b00e37f5dd028f980fb36ed12a9662c1e233e64c634e9c64dd",
		turned + "6-flipy.jpg":        "0dad259bb1a1bd18d362576556da32a1e63b7380c2374b4866b3c6c91b89ce77",
		turned + "7-flip-plus-1.jpg":  "f0a5e10271dcc0bd9c5309720fff018de34ef1e8ada9a956d2967ade1ea91a50",
		turned + "8-flip-minus-1.jpg": "69f05aa8a4996a17c146a2da5aaaab07b61b5b60f8fc07fc83c3d0740bfcb0fa",
	} {
		data := must(os.ReadFile(filepath.Join(*pictures, "pdq", name)))
		img, _, err := image.Decode(bytes.NewReader(data))
		if err != nil {
			t.Fatal(err)
		}
		grays, _ := flatten(img)
		quality := newPDQGrid(grays[0]).quality()
		got, ok := printOf(t, data).PDQ()
		if quality < 80 {
			t.Logf("%s: quality %d", name, quality)
			continue
		}

		want := must(ParseHash(expected))
		if !ok || got.pdq().distance(want.pdq()) > 10 {
			t.Errorf("%s: got %v, want %v", name, got, want)
			continue
		}
		t.Logf("%s: %d bits apart", name, got.pdq().distance(want.pdq()))
		checked++
	}
	if checked < 14 {
		t.Errorf("only %d pictures were checked", checked)
	}
}

func TestPDQFiltersAreTwoMovingAverages(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	// A window of even width reaches further ahead than behind.
	for _, c := range []struct{ n, behind, ahead int }{{5, 0, 0}, {128, 0, 0}, {129, 0, 1}, {300, 1, 1}, {1000, 3, 4}} {
		line := make([]float32, c.n)
		for i := range line {
			line[i] = 255 * r.Float32()
		}
		average := func(in []float32) []float32 {
			out := make([]float32, len(in))
			for i := range in {
				window := in[max(0, i-c.behind):min(len(in), i+c.ahead+1)]
				for _, level := range window {
					out[i] += level / float32(len(window))
				}
			}
			return out
		}

		blurred := average(average(line))
		for i, f := range pdqFilters(c.n) {
			got, want := dot(f.weights, line[f.first:]), blurred[int((float64(i)+0.5)*float64(c.n)/pdqSide)]
			if absolute(got-want) > 0.01 {
				t.Fatalf("sample %d of %d pixels is %v, want %v", i, c.n, got, want)
			}
		}
	}
}

func randomPDQ(r *rand.Rand) pdqHash { return pdqHash{r.Uint64(), r.Uint64(), r.Uint64(), r.Uint64()} }

func TestPDQMatchesWithin31Bits(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 4))
	hashes := make([]Hash, minIndexed+1)
	for i := range hashes {
		hashes[i] = randomPDQ(r).hash()
	}
	set := NewSet(hashes)
	for i, listed := range hashes[:400] {
		own, differing := listed.pdq(), 31+i%2
		for _, bit := range r.Perm(pdqBits)[:differing] {
			own[bit/64] ^= 1 << (bit % 64)
		}
		p := &Print{views: []view{{pdq: []pdqHash{own}}}}
		got, similarity, ok := set.Nearest(p, 0)
		if ok != (differing == 31) || ok && (got != listed || similarity != 87.9) {
			t.Fatalf("%d bits apart: got %v, %v, %v", differing, got, similarity, ok)
		}
		if _, _, ok := set.Nearest(p, 88); ok {
			t.Fatalf("%d bits apart: matches at a similarity of 88", differing)
		}
	}
}

func TestPDQFindsCopies(t *testing.T) {
	t.Parallel()
	img := scene(1, 640, 480)
	h, _ := printOf(t, asPNG(img)).PDQ()
	set := NewSet([]Hash{must(ParseHash(h.String()))})
	for _, c := range []struct {
		name string
		data []byte
		want bool
	}{
		{"recompressed", asJPEG(img, 40), true},
		{"mirrored", asPNG(mirrored(img, nil)), true},
		{"another picture", asPNG(scene(2, 640, 480)), false},
	} {
		if _, _, got := set.Nearest(printOf(t, c.data), 0); got != c.want {
			t.Errorf("%s: matches = %v", c.name, got)
		}
	}
}
