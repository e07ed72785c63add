package imagehash

import (
	"bytes"
	"image"
	"image/color"
	"image/jpeg"
	"image/png"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"golang.org/x/image/draw"
	"golang.org/x/image/font"
	"golang.org/x/image/font/gofont/gobold"
	"golang.org/x/image/font/gofont/goitalic"
	"golang.org/x/image/font/gofont/gomono"
	"golang.org/x/image/font/gofont/goregular"
	"golang.org/x/image/font/opentype"
	"golang.org/x/image/math/fixed"
	"golang.org/x/image/vector"
)

// painter draws pictures from seeds. Wording has a seed of its own, so that one
// template can be drawn with other words.
type painter struct {
	*rand.Rand
	wording *rand.Rand
	img     *image.RGBA
	w, h    int
}

func newPainter(seed, wording uint64, w, h int) *painter {
	return &painter{rand.New(rand.NewPCG(seed, 1)), rand.New(rand.NewPCG(seed, 2+wording)), image.NewRGBA(image.Rect(0, 0, w, h)), w, h}
}

type genre struct {
	name string
	draw func(*painter)
}

func genres() []genre {
	return []genre{
		{"scene", (*painter).scene}, {"meme", (*painter).meme}, {"text", (*painter).notice},
		{"screenshot", (*painter).screenshot}, {"logo", (*painter).logo},
	}
}

// generated returns picture number n, of genre n modulo the number of genres.
func generated(n int) *image.RGBA {
	r := rand.New(rand.NewPCG(uint64(n), 0))
	p := newPainter(uint64(n), 0, 400+r.IntN(600), 300+r.IntN(500))
	genres()[n%len(genres())].draw(p)
	return p.img
}

func scene(seed uint64, w, h int) *image.RGBA {
	p := newPainter(seed, 0, w, h)
	p.scene()
	return p.img
}

func plain(w, h int, c color.Color) *image.RGBA {
	img := image.NewRGBA(image.Rect(0, 0, w, h))
	fill(img, img.Rect, c)
	return img
}

func fill(img draw.Image, r image.Rectangle, c color.Color) {
	draw.Draw(img, r, image.NewUniform(c), image.Point{}, draw.Src)
}

func (p *painter) between(low, high int) int { return low + p.IntN(high-low+1) }

func (p *painter) colour(low, high int) color.RGBA {
	return color.RGBA{uint8(p.between(low, high)), uint8(p.between(low, high)), uint8(p.between(low, high)), 255}
}

// theme returns a background and an ink that can be read on it.
func (p *painter) theme() (paper, ink color.RGBA) {
	if p.IntN(3) == 0 {
		return p.colour(0, 70), p.colour(190, 255)
	}
	return p.colour(215, 255), p.colour(0, 90)
}

func (p *painter) polygon(x, y, radius, corners int, c color.Color) {
	box := image.Rect(x-radius, y-radius, x+radius, y+radius).Intersect(p.img.Rect)
	x, y = x-box.Min.X, y-box.Min.Y
	r, turn, squash := vector.NewRasterizer(box.Dx(), box.Dy()), p.Float64()*math.Pi, 0.6+0.4*p.Float64()
	for i := range corners {
		sin, cos := math.Sincos(turn + 2*math.Pi*float64(i)/float64(corners))
		step := r.LineTo
		if i == 0 {
			step = r.MoveTo
		}
		step(float32(float64(x)+cos*float64(radius)), float32(float64(y)+sin*float64(radius)*squash))
	}
	r.ClosePath()
	r.Draw(p.img, box, image.NewUniform(c), image.Point{})
}

func (p *painter) face(size int) font.Face {
	f := must(opentype.Parse([][]byte{goregular.TTF, gobold.TTF, gomono.TTF, goitalic.TTF}[p.IntN(4)]))
	return must(opentype.NewFace(f, &opentype.FaceOptions{Size: float64(size), DPI: 72}))
}

// line writes words, from half of width to all of it, starting at x or centred there.
func (p *painter) line(face font.Face, x, y, width int, centred bool, ink color.Color) {
	words := strings.Fields("join our server free coins today the cat sat on a warm mat when you see it meeting " +
		"moved to Friday nobody expects good morning WIN big PRIZES 2026 thanks for reading")
	text, want := "", width/2+p.wording.IntN(width/2)
	for {
		longer := strings.TrimSpace(text + " " + words[p.wording.IntN(len(words))])
		if text != "" && font.MeasureString(face, longer).Ceil() > want {
			break
		}
		text = longer
	}
	if centred {
		x -= font.MeasureString(face, text).Ceil() / 2
	}
	(&font.Drawer{Dst: p.img, Src: image.NewUniform(ink), Face: face, Dot: fixed.P(x, y)}).DrawString(text)
}

// scene is like a photograph: sky, hills, objects, uneven light and grain.
func (p *painter) scene() {
	fill(p.img, p.img.Rect, p.colour(110, 240))
	for ridge := range 3 {
		c, base, phase, pace := p.colour(20, 190), p.between(p.h*(ridge+1)/5, p.h*(ridge+2)/5), p.Float64()*7, 2+p.Float64()*8
		for x := range p.w {
			top := base + int(float64(p.h)/10*math.Sin(phase+pace*float64(x)/float64(p.w)))
			fill(p.img, image.Rect(x, top, x+1, p.h), c)
		}
	}
	for range p.between(3, 12) {
		p.polygon(p.IntN(p.w), p.IntN(p.h), p.between(p.h/20, p.h/4), p.between(3, 20), p.colour(0, 255))
	}
	lightX, lightY := p.IntN(p.w), p.IntN(p.h)
	for i := 0; i < len(p.img.Pix); i += 4 {
		light := 20 - 50*(abs(i/4%p.w-lightX)+abs(i/4/p.w-lightY))/(p.w+p.h) + p.between(-8, 8)
		for c := i; c < i+3; c++ {
			p.img.Pix[c] = uint8(max(0, min(255, int(p.img.Pix[c])+light)))
		}
	}
}

func (p *painter) meme() {
	p.scene()
	size := p.between(p.h/16, p.h/9)
	face, ink := p.face(size), color.Color(color.White)
	if p.IntN(2) == 0 {
		fill(p.img, image.Rect(0, 0, p.w, size*2), color.White)
		ink = color.Black
	} else {
		p.line(face, p.w/2, p.h-size, p.w*9/10, true, ink)
	}
	p.line(face, p.w/2, size*4/3, p.w*9/10, true, ink)
}

// notice is one to eight lines of text on a plain background.
func (p *painter) notice() {
	paper, ink := p.theme()
	fill(p.img, p.img.Rect, paper)
	size := p.between(p.h/24, p.h/8)
	face, centred, x, y := p.face(size), p.IntN(2) == 0, p.between(10, p.w/8), p.between(size*3/2, p.h/2)
	if centred {
		x = p.w / 2
	}
	for lines := p.between(1, 8); lines > 0 && y < p.h; lines, y = lines-1, y+size*3/2 {
		p.line(face, x, y, p.w*5/6, centred, ink)
	}
}

// screenshot is a timeline: a title bar, perhaps a side bar, and posts with avatars.
func (p *painter) screenshot() {
	paper, ink := p.theme()
	fill(p.img, p.img.Rect, paper)
	bar, side, size := p.between(24, 60), p.IntN(2)*p.between(60, p.w/4), p.between(12, 20)
	fill(p.img, image.Rect(0, 0, side, p.h), p.colour(60, 220))
	fill(p.img, image.Rect(0, 0, p.w, bar), p.colour(30, 200))
	face := p.face(size)
	for y := bar + 30; y < p.h; y += size {
		p.polygon(side+30, y, 18, 24, p.colour(0, 255))
		for range p.between(1, 4) {
			p.line(face, side+60, y, p.w-side-80, false, ink)
			y += size * 3 / 2
		}
		if p.IntN(4) == 0 {
			height := p.between(40, 140)
			fill(p.img, image.Rect(side+60, y, p.between(p.w/2, p.w-20), y+height), p.colour(0, 255))
			y += height + size
		}
	}
}

func (p *painter) logo() {
	paper, ink := p.theme()
	fill(p.img, p.img.Rect, paper)
	for range p.between(2, 5) {
		p.polygon(p.between(p.w*2/5, p.w*3/5), p.between(p.h/3, p.h/2), p.between(p.h/10, p.h/3), p.between(3, 12), p.colour(30, 220))
	}
	p.line(p.face(p.h/9), p.w/2, p.h*7/8, p.w*2/3, true, ink)
}

func scaled(img image.Image, percent int, how draw.Scaler) *image.RGBA {
	out := image.NewRGBA(image.Rectangle{Max: img.Bounds().Size().Mul(percent).Div(100)})
	how.Scale(out, out.Rect, img, img.Bounds(), draw.Src, nil)
	return out
}

func clone(img image.Image) *image.RGBA {
	out := image.NewRGBA(img.Bounds())
	draw.Draw(out, out.Rect, img, image.Point{}, draw.Src)
	return out
}

func asJPEG(img image.Image, quality int) []byte {
	var b bytes.Buffer
	must(0, jpeg.Encode(&b, img, &jpeg.Options{Quality: quality}))
	return b.Bytes()
}

func asPNG(img image.Image) []byte {
	var b bytes.Buffer
	must(0, (&png.Encoder{CompressionLevel: png.NoCompression}).Encode(&b, img))
	return b.Bytes()
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func printOf(t testing.TB, data []byte) *Print {
	t.Helper()
	p, err := NewDecoder().Print(t.Context(), data, false)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// matches reports whether the hash that ref prints finds p, at the default similarity.
func matches(ref, p *Print) bool {
	_, _, ok := NewSet([]Hash{ref.Hash()}).Nearest(p, 0)
	return ok
}

func confirmed(ref, p *Print) bool { return matches(ref, p) && p.SamePixels(ref) }
