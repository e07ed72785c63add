package imagehash

import (
	"image"
	"image/color"
	"reflect"
	"slices"
	"testing"

	"golang.org/x/image/draw"
	"golang.org/x/image/font"
	"golang.org/x/image/math/fixed"
)

func page(w, h, size int, paper, ink color.Color, lines ...string) *image.RGBA {
	img, face := plain(w, h, paper), newPainter(1, 0, 0, 0).face(size)
	for i, text := range lines {
		(&font.Drawer{Dst: img, Src: image.NewUniform(ink), Face: face, Dot: fixed.P(w/10, h/4+i*size*3/2)}).DrawString(text)
	}
	return img
}

func TestFlat(t *testing.T) {
	t.Parallel()
	grain, speck := newPainter(1, 0, 400, 300), plain(400, 300, color.White)
	for i := range 400 * 300 {
		grain.img.Set(i%400, i/400, grain.colour(120, 136))
	}
	fill(speck, image.Rect(90, 90, 93, 93), color.Black)
	for _, c := range []struct {
		name string
		data []byte
		flat bool
	}{
		{"white", asPNG(plain(64, 64, color.White)), true},
		{"black JPEG", asJPEG(plain(64, 64, color.Black), 50), true},
		{"one pixel", asPNG(plain(1, 1, color.White)), true},
		{"transparent", asPNG(plain(64, 64, color.Transparent)), true},
		{"grain", asJPEG(grain.img, 90), true},
		{"a speck", asPNG(speck), true},
		{"a line of text on a page", asPNG(page(1240, 1754, 20, color.White, color.Black, "Join our server today")), false},
		{"a pale word", asPNG(page(400, 300, 24, color.White, color.Gray{200}, "hello")), false},
	} {
		t.Run(c.name, func(t *testing.T) {
			p := printOf(t, c.data)
			_, hasBits := p.Bits()
			_, _, anything := NewSet([]Hash{{kind: perceptual, bits: 0xe394126b690973f6}, {kind: automod, bits: 1}}).Nearest(p, 1)
			if got := []bool{p.Flat(), !hasBits, !anything, !matches(p, p), !p.SamePixels(p)}; slices.Contains(got, !c.flat) {
				t.Errorf("flat by each measure = %v, want all %v", got, c.flat)
			}
		})
	}
}

func TestTransparencyHidesNothing(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ ink, paper color.Color }{
		"black ink for a light page": {color.Black, color.White},
		"white ink for a dark page":  {color.White, color.Black},
	} {
		t.Run(name, func(t *testing.T) {
			lines := []string{"Free coins for all", "at spam.example", "now"}
			opaque := printOf(t, asPNG(page(300, 200, 26, c.paper, c.ink, lines...)))
			bare := printOf(t, asPNG(page(300, 200, 26, color.Transparent, c.ink, lines...)))
			if !confirmed(opaque, bare) || !confirmed(bare, opaque) {
				t.Errorf("%v and %v differ", opaque.Hashes(), bare.Hashes())
			}
		})
	}
	t.Run("a reference finds its copy on either page", func(t *testing.T) {
		logo := plain(300, 200, color.Transparent)
		draw.Draw(logo, image.Rect(40, 30, 200, 150), scene(3, 160, 120), image.Point{}, draw.Src)
		ref := printOf(t, asPNG(logo))
		for _, paper := range []color.Color{color.White, color.Black} {
			laid := plain(300, 200, paper)
			draw.Draw(laid, laid.Rect, logo, image.Point{}, draw.Over)
			p := printOf(t, asJPEG(laid, 80))
			if _, _, ok := NewSet(ref.Hashes()).Nearest(p, 0); !ok || !p.SamePixels(ref) {
				t.Errorf("not found on %v", paper)
			}
		}
	})
}

func TestGoldenSceneMatchesItsCopies(t *testing.T) {
	ref := printOf(t, file("imagehash/scene.png"))
	for _, name := range []string{"scene-q85.jpg", "scene-half-progressive.jpg", "scene-lossy.webp", "scene-corner-changed.jpg"} {
		if p := printOf(t, file("imagehash/"+name)); !confirmed(ref, p) {
			t.Errorf("%s: matches %v, same pixels %v", name, matches(ref, p), p.SamePixels(ref))
		}
	}
}

func TestSamePixels(t *testing.T) {
	t.Parallel()
	notice := func(word string) *image.RGBA {
		return page(800, 500, 24, color.White, color.Black, "Our server is closing down.", "Please move to "+word+
			" today,", "and tell your friends.")
	}
	img, stretched := notice("spam"), image.NewRGBA(image.Rect(0, 0, 800, 600))
	draw.BiLinear.Scale(stretched, stretched.Rect, img, img.Rect, draw.Src, nil)
	ref := printOf(t, asPNG(img))
	for _, c := range []struct {
		name string
		data []byte
		want bool
	}{
		{"a quarter of the size", asJPEG(scaled(img, 25, draw.BiLinear), 50), true},
		{"crudely halved", asJPEG(scaled(img, 50, draw.NearestNeighbor), 70), true},
		{"one other word", asPNG(notice("home")), false},
		{"stretched", asPNG(stretched), false},
	} {
		t.Run(c.name, func(t *testing.T) {
			p := printOf(t, c.data)
			_, _, isNear := NewSet(ref.PerceptualHashes()).Nearest(p, 0)
			if !isNear || p.SamePixels(ref) != c.want || ref.SamePixels(p) != c.want {
				t.Errorf("matches %v, same pixels %v", isNear, p.SamePixels(ref))
			}
		})
	}
}

func TestSizeCountsEveryView(t *testing.T) {
	p, held := printOf(t, file("imagehash/alpha-disc.png")), 0
	for _, v := range p.views {
		held += cap(v.thumb.pix) + len(v.fingerprint) + cap(v.guesses)*int(reflect.TypeFor[guess]().Size())
	}
	if len(p.views) != 2 || p.Size() < held || p.Size() > held+1024 {
		t.Errorf("Size = %d for %d views that hold %d bytes", p.Size(), len(p.views), held)
	}
}

func BenchmarkSamePixels(b *testing.B) {
	p := printOf(b, asPNG(scene(1, 640, 480)))
	for b.Loop() {
		p.SamePixels(p)
	}
}
