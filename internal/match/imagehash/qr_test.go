package imagehash

import (
	"bytes"
	"fmt"
	"image"
	"image/color"
	"image/gif"
	"image/png"
	"math"
	"slices"
	"testing"

	"github.com/makiuchi-d/gozxing"
	"github.com/makiuchi-d/gozxing/qrcode"
	"golang.org/x/image/draw"
	"golang.org/x/image/math/f64"
)

const qrText = "https://spam.example/join"

// code returns qrencode's code for qrText, 33 modules wide with its margin.
func code(module int, ink, paper color.Color) *image.RGBA {
	img := must(png.Decode(bytes.NewReader(file("formats/qr.png")))).(*image.Paletted)
	for i, c := range img.Palette {
		img.Palette[i] = paper
		if color.GrayModel.Convert(c).(color.Gray).Y == 0 {
			img.Palette[i] = ink
		}
	}
	return scaled(img, 100*module, draw.NearestNeighbor)
}

func pasted(onto *image.RGBA, img image.Image, x, y int) *image.RGBA {
	draw.Draw(onto, img.Bounds().Add(image.Pt(x, y)), img, image.Point{}, draw.Src)
	return onto
}

// finderGrid is covered in the squares that mark the corners of a code.
func finderGrid(side int) *image.RGBA {
	img, finder := plain(side, side, color.White), clone(code(2, color.Black, color.White))
	for i := range (side / 18) * (side / 18) {
		draw.Draw(img, image.Rect(0, 0, 14, 14).Add(image.Pt(i%(side/18), i/(side/18)).Mul(18)), finder, image.Pt(8, 8), draw.Src)
	}
	return img
}

func TestQR(t *testing.T) {
	t.Parallel()
	black, white := color.Black, color.White
	tilted, sin, cos := plain(400, 400, white), math.Sin(0.5), math.Cos(0.5)
	draw.BiLinear.Transform(tilted, f64.Aff3{cos, -sin, 160, sin, cos, 60}, code(6, black, white),
		image.Rect(0, 0, 198, 198), draw.Over, nil)
	many, texts := plain(660, 660, white), []string(nil)
	for i := range 9 {
		texts = append(texts, fmt.Sprint("https://例.example/", i))
		hints := map[gozxing.EncodeHintType]any{gozxing.EncodeHintType_CHARACTER_SET: "UTF-8"}
		pasted(many, must(qrcode.NewQRCodeWriter().Encode(texts[i], gozxing.BarcodeFormat_QR_CODE, 150, 150, hints)), i%3*220, i/3*220)
	}
	one := []string{qrText}
	for _, c := range []struct {
		name string
		data []byte
		want []string
	}{
		{"plain", asPNG(code(4, black, white)), one},
		{"one pixel a module", file("formats/qr.png"), one},
		{"inverted", asPNG(code(4, white, black)), one},
		{"coloured", asJPEG(code(4, color.RGBA{0, 60, 160, 255}, color.RGBA{255, 220, 120, 255}), 60), one},
		{"black on transparent", asPNG(code(4, black, color.Transparent)), one},
		{"white on transparent", asPNG(code(4, white, color.Transparent)), one},
		{"mirrored", asPNG(upright(code(4, black, white), 2)), one},
		{"tilted", asJPEG(tilted, 70), one},
		{"large", asJPEG(code(30, black, white), 40), one},
		{"small in a photograph", asJPEG(pasted(scene(1, 1600, 1000), code(2, black, white), 1301, 777), 75), one},
		{"small and inverted in a screenshot", asJPEG(pasted(generated(3), code(3, white, black), 201, 151), 75), one},
		{"in a later frame",
			asGIF(&gif.GIF{Image: []*image.Paletted{paletted(plain(132, 132, white)),
				paletted(code(4, black, white))}}), one},
		{"nine at once", asPNG(many), texts},
		{"none", asPNG(generated(3)), nil},
		{"thousands of corners", asPNG(finderGrid(900)), nil},
	} {
		t.Run(c.name, func(t *testing.T) {
			got := must(NewDecoder().Print(t.Context(), c.data, true)).QR()
			if !slices.Equal(slices.Sorted(slices.Values(got)), c.want) {
				t.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
	if got := printOf(t, asPNG(code(4, black, white))).QR(); got != nil {
		t.Errorf("got %q without asking", got)
	}
}

func BenchmarkQRAmongCorners(b *testing.B) {
	pages, _ := flatten(finderGrid(4000))
	for b.Loop() {
		new(qrScanner).scan(b.Context(), pages[0])
	}
}
