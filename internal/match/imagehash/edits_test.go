package imagehash

import (
	"image"
	"image/color"
	"math/rand/v2"

	"golang.org/x/image/draw"
)

// edit is something that happens to a picture on its way round the network.
type edit struct {
	name string
	// want is the percentage of copies that a fingerprint has to find.
	want    float64
	quality int // of the JPEG that the copy is saved as
	apply   func(img *image.RGBA, r *rand.Rand) *image.RGBA
}

func edits() []edit {
	return []edit{
		{"Half the size", 98, 80, func(img *image.RGBA, _ *rand.Rand) *image.RGBA { return scaled(img, 50, draw.BiLinear) }},
		{"JPEG quality 30", 98, 30, func(img *image.RGBA, _ *rand.Rand) *image.RGBA { return img }},
		{"Brightened by 10-20%", 98, 85, brightened},
		{"Mirrored", 95, 85, mirrored},
		{"A border of 5%", 90, 85, framed},
		{"A caption bar added", 80, 85, withBar},
		{"Cropped by 5% in all", 75, 85, croppedBy(25)},
		{"Cropped by 5% on each side", 75, 85, croppedBy(50)},
		{"A corner painted over", 75, 85, blotted},
	}
}

func brightened(img *image.RGBA, r *rand.Rand) *image.RGBA {
	out, percent := clone(img), 110+r.IntN(11)
	for i, level := range out.Pix {
		out.Pix[i] = uint8(min(255, int(level)*percent/100))
	}
	return out
}

func mirrored(img *image.RGBA, _ *rand.Rand) *image.RGBA {
	out := image.NewRGBA(img.Rect)
	for y := range img.Rect.Dy() {
		for x := range img.Rect.Dx() {
			out.SetRGBA(img.Rect.Dx()-1-x, y, img.RGBAAt(x, y))
		}
	}
	return out
}

func anyColour(r *rand.Rand) color.Color {
	return color.RGBA{uint8(r.Uint32()), uint8(r.Uint32()), uint8(r.Uint32()), 255}
}

func framed(img *image.RGBA, r *rand.Rand) *image.RGBA {
	border := img.Rect.Max.Div(20)
	size := img.Rect.Max.Add(border.Mul(2))
	out := plain(size.X, size.Y, []color.Color{color.White, color.Black, anyColour(r)}[r.IntN(3)])
	draw.Draw(out, img.Rect.Add(border), img, image.Point{}, draw.Src)
	return out
}

// withBar adds a bar of 10 to 25% of the height, above or below.
func withBar(img *image.RGBA, r *rand.Rand) *image.RGBA {
	w, h := img.Rect.Dx(), img.Rect.Dy()
	bar, paper, ink := h*(10+r.IntN(16))/100, color.White, color.Black
	if r.IntN(2) == 0 {
		paper, ink = ink, paper
	}
	barTop, pictureTop := 0, bar
	if r.IntN(2) == 0 {
		barTop, pictureTop = h, 0
	}

	p := newPainter(r.Uint64(), 0, w, h+bar)
	fill(p.img, p.img.Rect, paper)
	draw.Draw(p.img, img.Rect.Add(image.Pt(0, pictureTop)), img, image.Point{}, draw.Src)
	p.line(p.face(bar/2), w/2, barTop+bar*2/3, w*9/10, true, ink)
	return p.img
}

// croppedBy cuts some thousandths off each side.
func croppedBy(thousandths int) func(*image.RGBA, *rand.Rand) *image.RGBA {
	return func(img *image.RGBA, _ *rand.Rand) *image.RGBA {
		cut := img.Rect.Max.Mul(thousandths).Div(1000)
		out := image.NewRGBA(image.Rectangle{Max: img.Rect.Max.Sub(cut.Mul(2))})
		draw.Draw(out, out.Rect, img, cut, draw.Src)
		return out
	}
}

// blotted paints over a tenth of the width and of the height.
func blotted(img *image.RGBA, r *rand.Rand) *image.RGBA {
	out, box := clone(img), image.Rectangle{Max: img.Rect.Max.Div(10)}
	room := img.Rect.Max.Sub(box.Max)
	fill(out, box.Add(image.Pt(r.IntN(2)*room.X, r.IntN(2)*room.Y)), anyColour(r))
	return out
}

// captioned makes a meme of a template, with one or two lines of white text. Only the words depend
// on wording.
func captioned(template *image.RGBA, seed, wording uint64) *image.RGBA {
	p := newPainter(seed, wording, template.Rect.Dx(), template.Rect.Dy())
	p.img = clone(template)
	size := p.between(p.h/16, p.h/9)
	face := p.face(size)
	for _, y := range []int{size * 4 / 3, p.h - size/2}[:p.between(1, 2)] {
		words := p.wording.Uint64()
		for i, step := range []image.Point{{-1, -1}, {1, -1}, {-1, 1}, {1, 1}, {}} {
			ink := color.Black // an outline
			if i == 4 {
				ink = color.White
			}
			p.wording = rand.New(rand.NewPCG(words, 0))
			p.line(face, p.w/2+step.X, y+step.Y, p.w*9/10, true, ink)
		}
	}
	return p.img
}

// post draws a screenshot of a post. All posts of one app have the same layout and number of lines.
func post(app, wording uint64) *image.RGBA {
	p := newPainter(app, wording, 600, 400)
	paper, ink := p.theme()
	fill(p.img, p.img.Rect, paper)
	fill(p.img, image.Rect(0, 0, p.w, 40), p.colour(30, 200))
	p.polygon(40, 80, 20, 24, p.colour(60, 200))
	size := p.between(13, 22)
	face := p.face(size)
	for line := range 2 + 2*int(app) {
		p.line(face, 80, 85+line*size*3/2, p.w-100, false, ink)
	}
	return p.img
}
