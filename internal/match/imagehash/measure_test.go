package imagehash

import (
	"bytes"
	"flag"
	"fmt"
	"hash/crc32"
	"image"
	"image/color"
	"math/bits"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/corona10/goimagehash"
	"golang.org/x/image/draw"
)

var pictures = flag.String("pictures", "", "the folder of real pictures that docs/measurements.md describes")

// sample is one picture and what became of it.
type sample struct {
	name     string
	original *Print
	edited   []*Print
	reworded *Print // of a meme: the same template with another caption
}

func newSample(t *testing.T, name string, img *image.RGBA, isTemplate bool) sample {
	t.Helper()
	s, seed := sample{name: name}, uint64(crc32.ChecksumIEEE([]byte(name)))
	if isTemplate {
		s.reworded = printOf(t, asJPEG(captioned(img, seed, 1), 85))
		img = captioned(img, seed, 0)
	}
	s.original = printOf(t, asPNG(img))
	r := rand.New(rand.NewPCG(seed, 9))
	for _, e := range edits() {
		s.edited = append(s.edited, printOf(t, asJPEG(e.apply(img, r), e.quality)))
	}
	return s
}

// realSamples reads the pictures in one folder, and shrinks them to at most 640 pixels a side.
func realSamples(t *testing.T, folder string) (samples []sample) {
	t.Helper()
	for _, entry := range must(os.ReadDir(filepath.Join(*pictures, folder))) {
		name := filepath.Join(folder, entry.Name())
		decoded, _, err := image.Decode(bytes.NewReader(must(os.ReadFile(filepath.Join(*pictures, name)))))
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		size := decoded.Bounds().Size()
		img := plain(size.X, size.Y, color.White)
		draw.Draw(img, img.Rect, decoded, decoded.Bounds().Min, draw.Over)
		if percent := 640 * 100 / max(size.X, size.Y); percent < 100 {
			img = scaled(img, percent, draw.BiLinear)
		}
		samples = append(samples, newSample(t, name, img, folder == "templates"))
	}
	return samples
}

// postsOf returns screenshots of different posts, for each of four apps. Some are brightened, because
// a brighter picture is judged less strictly.
func postsOf(t *testing.T, each int) (apps [4][]*Print) {
	t.Helper()
	for app := range apps {
		for wording := range each {
			img := post(uint64(app), uint64(wording))
			if wording%4 == 3 {
				img = brightened(img, rand.New(rand.NewPCG(1, uint64(wording))))
			}
			apps[app] = append(apps[app], printOf(t, asPNG(img)))
		}
	}
	return apps
}

// pair is a known picture, and one that is looked up.
type pair struct {
	name      string
	known, in *Print
}

// trial is one row of the table. From least to most percent of its pairs have to match by fingerprint.
type trial struct {
	name        string
	least, most float64
	pairs       []pair
}

func trialsOf(samples []sample, apps [4][]*Print) (trials []trial) {
	for i, e := range edits() {
		copies := trial{name: e.name, least: e.want, most: 100}
		for _, s := range samples {
			copies.pairs = append(copies.pairs, pair{s.name, s.original, s.edited[i]})
		}
		trials = append(trials, copies)
	}

	unrelated := trial{name: "False: two different pictures"}
	memes := trial{name: "False: one meme template, another caption", most: 25}
	for i, s := range samples {
		for _, other := range samples[:i] {
			unrelated.pairs = append(unrelated.pairs, pair{s.name + " " + other.name, s.original, other.original})
		}
		if s.reworded != nil {
			memes.pairs = append(memes.pairs, pair{s.name, s.original, s.reworded})
		}
	}
	texts := trial{name: "False: one app, another text"}
	for app, posts := range apps {
		for i, p := range posts {
			for j, other := range posts[:i] {
				texts.pairs = append(texts.pairs, pair{fmt.Sprint("app ", app, " posts ", i, j), p, other})
			}
		}
	}
	return append(trials, unrelated, texts, memes)
}

// run returns the names of the pairs that match by one kind of hash.
func (tr trial) run(hashOf func(*Print) Hash) (matched []string) {
	sets := map[*Print]*Set{}
	for _, p := range tr.pairs {
		if sets[p.known] == nil {
			sets[p.known] = NewSet([]Hash{hashOf(p.known)})
		}
		if _, _, ok := sets[p.known].Nearest(p.in, 0); ok {
			matched = append(matched, p.name)
		}
	}
	return matched
}

// measure logs the table in docs/measurements.md, and fails if the fingerprint misses a target.
func measure(t *testing.T, trials []trial) {
	t.Helper()
	pdqOrNone := func(p *Print) Hash {
		h, _ := p.PDQ()
		return h
	}
	table := []string{"\n| | Pairs | Fingerprint | PDQ | `p:` |"}
	for _, tr := range trials {
		matched := tr.run((*Print).Hash)
		percent := 100 * float64(len(matched)) / float64(len(tr.pairs))
		if percent < tr.least || percent > tr.most {
			t.Errorf("%s: %.1f%% match, want %v to %v; the first are %q",
				tr.name, percent, tr.least, tr.most, matched[:min(10, len(matched))])
		}
		table = append(table, fmt.Sprintf("| %s | %d | %d | %d | %d |",
			tr.name, len(tr.pairs), len(matched), len(tr.run(pdqOrNone)), len(tr.run((*Print).Perceptual))))
	}
	t.Log(strings.Join(table, "\n"))
}

func TestMeasureOnRealPictures(t *testing.T) {
	if *pictures == "" {
		t.Skip("needs -pictures")
	}
	var samples, keptBack []sample
	for _, folder := range []string{"photos", "screenshots", "templates"} {
		samples = append(samples, realSamples(t, folder)...)
	}
	// Do not tune the method on every third picture, so that those stay a fair check.
	for i := 2; i < len(samples); i += 3 {
		keptBack = append(keptBack, samples[i])
	}
	apps := postsOf(t, 30)
	t.Run("all", func(t *testing.T) { measure(t, trialsOf(samples, apps)) })
	t.Run("kept back", func(t *testing.T) { measure(t, trialsOf(keptBack, apps)) })
}

func TestMeasureOnGeneratedPictures(t *testing.T) {
	t.Parallel()
	var samples []sample
	for n := range 10 {
		img := generated(n)
		samples = append(samples, newSample(t, fmt.Sprint("picture ", n), img, genres()[n%len(genres())].name == "scene"))
	}
	measure(t, trialsOf(samples, postsOf(t, 4)))
}

func TestPerceptualHashIsThatOfGoimagehash(t *testing.T) {
	t.Parallel()
	for n := range genres() {
		img := generated(n)
		ours, theirs := printOf(t, asPNG(img)).Perceptual().bits, must(goimagehash.PerceptionHash(img)).GetHash()
		if bits.OnesCount64(ours^theirs) > 2 {
			t.Errorf("picture %d: got %016x, want %016x", n, ours, theirs)
		}
	}
}
