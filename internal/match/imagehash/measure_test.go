package imagehash

import (
	"flag"
	"fmt"
	"image"
	"image/color"
	"math/bits"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/corona10/goimagehash"
	"golang.org/x/image/draw"
)

var pictures = flag.Int("pictures", 10, "how many generated pictures TestMeasure uses")

// edit is something that happens to a picture on its way round the network.
type edit struct {
	name string
	// faithful edits paint nothing over the picture.
	faithful bool
	apply    func(img *image.RGBA, r *rand.Rand) []byte
}

func edits() []edit {
	// cover paints a box of the given shares of each side, in a corner or anywhere.
	cover := func(wide, high int, corner bool) func(*image.RGBA, *rand.Rand) []byte {
		return func(img *image.RGBA, r *rand.Rand) []byte {
			box := image.Rect(0, 0, img.Rect.Dx()*wide/100, img.Rect.Dy()*high/100)
			room := img.Rect.Max.Sub(box.Max)
			at := image.Pt(r.IntN(room.X), r.IntN(room.Y))
			if corner {
				at = image.Pt(r.IntN(2)*room.X, r.IntN(2)*room.Y)
			}
			out := clone(img)
			fill(out, box.Add(at), color.RGBA{uint8(r.Uint32()), uint8(r.Uint32()), uint8(r.Uint32()), 255})
			return asJPEG(out, 85)
		}
	}
	return []edit{
		{"half size", true, func(img *image.RGBA, _ *rand.Rand) []byte { return asJPEG(scaled(img, 50, draw.CatmullRom), 80) }},
		{"130% size", true, func(img *image.RGBA, _ *rand.Rand) []byte { return asJPEG(scaled(img, 130, draw.ApproxBiLinear), 80) }},
		{"JPEG 30", true, func(img *image.RGBA, _ *rand.Rand) []byte { return asJPEG(img, 30) }},
		{"corner 5%", false, cover(5, 5, true)},
		{"corner 10%", false, cover(10, 10, true)},
		{"overlay", false, cover(12, 4, false)},
	}
}

// sample is one generated picture and what became of it.
type sample struct {
	original *Print
	edited   []*Print
	reworded *Print // the same template with other words; nil if it has none
	drift    int    // bits between our hash and goimagehash's of the full-size picture
}

func newSample(t *testing.T, n int) sample {
	img := generated(n, 0)
	s := sample{original: printOf(t, asPNG(img))}
	if s.original.Flat() {
		t.Fatalf("picture %d counts as flat", n)
	}
	s.drift = bits.OnesCount64(s.original.Hash().bits ^ must(goimagehash.PerceptionHash(img)).GetHash())
	r := rand.New(rand.NewPCG(uint64(n), 9))
	for _, e := range edits() {
		s.edited = append(s.edited, printOf(t, e.apply(img, r)))
	}
	if other := generated(n, 1); !slices.Equal(other.Pix, img.Pix) {
		s.reworded = printOf(t, asPNG(other))
	}
	return s
}

type tally struct{ yes, of int }

func (c *tally) add(yes bool) {
	c.of++
	if yes {
		c.yes++
	}
}

func (c tally) share() float64 { return 100 * float64(c.yes) / float64(c.of) }

// score is the hits after each edit, and the false hits among pairs of pictures.
type score struct {
	hits  []tally
	wrong tally
}

func scoreOf(samples []sample, same func(ref, p *Print) bool) score {
	sc := score{hits: make([]tally, len(edits()))}
	for i, s := range samples {
		for e, p := range s.edited {
			sc.hits[e].add(same(s.original, p))
		}
		for _, other := range samples[:i] {
			sc.wrong.add(same(s.original, other.original))
		}
	}
	return sc
}

func (sc score) row(name string) string {
	row := "| " + name
	for _, hits := range sc.hits {
		row += fmt.Sprintf(" | %.1f", hits.share())
	}
	return row + fmt.Sprintf(" | %d of %d |", sc.wrong.yes, sc.wrong.of)
}

func byHash(k kind, similarity float64) func(ref, p *Print) bool {
	return func(ref, p *Print) bool {
		_, _, ok := NewSet([]Hash{{k, ref.views[0].bits[k]}}).Nearest(p, similarity)
		return ok
	}
}

func confirmed(ref, p *Print) bool { return matches(ref, p) && p.SamePixels(ref) }

// TestMeasure prints the tables in docs/images.md when run with -v -pictures 1000.
func TestMeasure(t *testing.T) {
	t.Parallel()
	samples := make([]sample, *pictures)
	for n := range samples {
		samples[n] = newSample(t, n)
	}
	t.Log(report(samples))

	var near, rewordedSame tally
	for _, s := range samples {
		near.add(s.drift <= 2)
		if s.reworded != nil {
			rewordedSame.add(confirmed(s.original, s.reworded))
		}
	}
	if near.share() < 99 {
		t.Errorf("%+v hashes are within 2 bits of goimagehash's", near)
	}
	if rewordedSame.share() > 1 {
		t.Errorf("%+v templates with other words were confirmed", rewordedSame)
	}
	hashed, strict := scoreOf(samples, matches), scoreOf(samples, confirmed)
	for i, e := range edits() {
		if e.faithful && strict.hits[i].share() < 95 || hashed.hits[i].share() < 85 {
			t.Errorf("%s: %+v match, %+v are confirmed", e.name, hashed.hits[i], strict.hits[i])
		}
	}
	if hashed.wrong.share() > 0.05 || strict.wrong.yes > 0 {
		t.Errorf("of unrelated pairs %+v match, %+v are confirmed", hashed.wrong, strict.wrong)
	}
}

func report(samples []sample) string {
	lines := []string{"\n| "}
	for _, e := range edits() {
		lines[0] += " | " + e.name
	}
	lines[0] += " | false hits |"
	for _, similarity := range []float64{100, 95, 93, 90, 87, 84, 81, 78} {
		lines = append(lines, scoreOf(samples, byHash(perceptual, similarity)).row(fmt.Sprint("`p:` ", similarity)))
	}
	for k, name := range []string{average: "`a:` ", difference: "`d:` ", automod: "LemmyAutomod "}[1:] {
		for _, similarity := range []float64{100, 95, 90} {
			lines = append(lines, scoreOf(samples, byHash(kind(k+1), similarity)).row(fmt.Sprint(name, similarity)))
		}
	}
	lines = append(lines, scoreOf(samples, confirmed).row("confirmed"))
	for i, g := range genres() {
		var own []sample
		var hashed, strict tally
		drift := map[int]int{}
		for n := i; n < len(samples); n += len(genres()) {
			own = append(own, samples[n])
			drift[samples[n].drift]++
			if s := samples[n]; s.reworded != nil {
				hashed.add(matches(s.original, s.reworded))
				strict.add(confirmed(s.original, s.reworded))
			}
		}
		lines = append(lines, scoreOf(own, matches).row(g.name)+
			fmt.Sprintf(" other words: %d of %d match, %d confirmed; bits from goimagehash: %v", hashed.yes, hashed.of, strict.yes, drift))
	}
	return strings.Join(lines, "\n")
}
