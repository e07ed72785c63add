package imagehash

import (
	"bytes"
	"encoding/binary"
	"image"
	"image/color"
	"image/gif"
	"slices"
	"testing"

	"golang.org/x/image/draw"
)

// paletted returns img in greys, with index 0 transparent.
func paletted(img image.Image) *image.Paletted {
	out := image.NewPaletted(img.Bounds(), color.Palette{color.Transparent})
	for level := 1; level < 256; level++ {
		out.Palette = append(out.Palette, color.Gray{uint8(level)})
	}
	for y := out.Rect.Min.Y; y < out.Rect.Max.Y; y++ {
		for x := out.Rect.Min.X; x < out.Rect.Max.X; x++ {
			if _, _, _, a := img.At(x, y).RGBA(); a > 0 {
				out.SetColorIndex(x, y, max(1, color.GrayModel.Convert(img.At(x, y)).(color.Gray).Y))
			}
		}
	}
	return out
}

func asGIF(g *gif.GIF) []byte {
	g.Delay = append(g.Delay, make([]int, len(g.Image)-len(g.Delay))...)
	var b bytes.Buffer
	must(0, gif.EncodeAll(&b, g))
	return b.Bytes()
}

// asAPNG returns an animation of opaque frames whose default image is never shown.
func asAPNG(fallback image.Image, frames ...image.Image) []byte {
	numbers := func(all ...int) (b []byte) {
		for _, n := range all {
			b = binary.BigEndian.AppendUint32(b, uint32(n))
		}
		return b
	}
	still := asPNG(fallback)
	out := slices.Concat(still[:afterPNGHeader], pngChunk("acTL", numbers(len(frames), 0)), still[afterPNGHeader:len(still)-12])
	for i, f := range frames {
		b := f.Bounds()
		out = append(out, pngChunk("fcTL", append(numbers(2*i, b.Dx(), b.Dy(), b.Min.X, b.Min.Y), 0, 1, 0, 0, 0, 0))...)
		pixels := slices.Concat(readPNG(asPNG(f)[len(pngMagic):]).frames[0].data...)
		out = append(out, pngChunk("fdAT", append(numbers(2*i+1), pixels...))...)
	}
	return append(out, pngChunk("IEND", nil)...)
}

func TestAnimations(t *testing.T) {
	t.Parallel()
	type frames = []*image.Paletted
	img, white := scene(1, 160, 120), plain(160, 120, color.White)
	left, right := img.SubImage(image.Rect(0, 0, 80, 120)), img.SubImage(image.Rect(80, 0, 160, 120))
	spam, blank, nothing := paletted(img), paletted(white), paletted(plain(160, 120, color.Transparent))
	blanks, noise := slices.Repeat(frames{blank}, 20), paletted(white)
	for i, p := 0, newPainter(1, 0, 0, 0); i < len(noise.Pix); i++ {
		noise.Pix[i] = uint8(p.between(1, 255))
	}
	halves := asGIF(&gif.GIF{Image: frames{blank, paletted(left), paletted(right)}})
	withBlank := asGIF(&gif.GIF{Image: frames{spam, blank}})
	ref := printOf(t, asPNG(img))
	for _, c := range []struct {
		name string
		data []byte
		want bool
	}{
		{"blank first frame", asGIF(&gif.GIF{Image: frames{blank, spam}}), true},
		{"one frame among blanks", asGIF(&gif.GIF{Image: slices.Concat(blanks[:3], frames{spam}, blanks)}), true},
		{"shown longest among busier frames",
			asGIF(&gif.GIF{Image: slices.Concat(frames{noise, spam}, slices.Repeat(frames{noise}, 20)),
				Delay: []int{1, 500}}), true},
		{"painted in halves", halves, true},
		{"an erased half is gone", asGIF(&gif.GIF{Image: frames{blank, paletted(left), paletted(right)},
			Disposal: []byte{0, gif.DisposalBackground, 0}}), false},
		{"a restored half is back", asGIF(&gif.GIF{Image: frames{blank, paletted(left), blank, paletted(right)},
			Disposal: []byte{0, 0, gif.DisposalPrevious, 0}}), true},
		{"a transparent frame keeps what is below", asGIF(&gif.GIF{Image: frames{blank, paletted(left), nothing, paletted(right)}}), true},
		{"no trailer", halves[:len(halves)-1], true},
		{"a damaged later frame", withBlank[:len(withBlank)-40], true},
		{"a screen too small for the first frame", withBytesAt(halves, 6, "\x01\x00\x01\x00"), true},
		{"APNG behind a blank default image", asAPNG(white, img), true},
		{"APNG's default image", asAPNG(img, white), true},
		{"APNG painted in halves", asAPNG(white, left, right), true},
	} {
		t.Run(c.name, func(t *testing.T) {
			if p := printOf(t, c.data); confirmed(ref, p) != c.want {
				t.Errorf("got %v for %v, want a match: %v", p.Hashes(), ref.Hash(), c.want)
			}
		})
	}
}

func TestLongAnimations(t *testing.T) {
	t.Parallel()
	var distinct []*image.Paletted
	for seed := range uint64(12) {
		distinct = append(distinct, paletted(scene(seed, 40, 40)))
	}
	if p := printOf(t, asGIF(&gif.GIF{Image: distinct})); len(p.views) != maxHashedFrames {
		t.Errorf("%d views, want %d", len(p.views), maxHashedFrames)
	}
	blanks := slices.Repeat([]*image.Paletted{paletted(plain(40, 40, color.White))}, maxFrames)
	_, err := NewDecoder().Print(t.Context(), asGIF(&gif.GIF{Image: append(blanks, distinct[0])}), false)
	wantError(t, err, "the frames within reach are blank, and there are more")

	size := image.Pt(4000, 3000)
	src := must(newAnimation(size, 1, slices.Repeat([]frame{{area: image.Rectangle{Max: size}, op: draw.Src}}, 3)))
	if !src.isPartial {
		t.Error("three frames of 12 megapixels are all played")
	}
}
