package imagehash

import (
	"bytes"
	"context"
	"testing"
)

// TestAVIF shares one Decoder, because compiling libavif takes a while.
func TestAVIF(t *testing.T) {
	t.Parallel()
	d, img := NewDecoder(), goldenScene()
	must(d.Print(t.Context(), asPNG(img), true))
	if d.libavif.runtime != nil {
		t.Error("libavif was loaded before any AVIF came")
	}
	still := file("formats/scene.avif")
	for name, c := range map[string]struct{ data, want []byte }{
		"8 bits":                   {still, asPNG(img)},
		"under another main brand": {withBytesAt(still, 8, "mif1"), asPNG(img)},
		"10 bits":                  {file("formats/scene-10bit.avif"), asPNG(img)},
		"rotated":                  {file("formats/scene-irot1.avif"), asPNG(upright(img, 8))},
		"rotated and mirrored":     {file("formats/scene-irot3-imir1.avif"), asPNG(upright(img, 5))},
		"blank first frame":        {file("formats/blank-first.avif"), asPNG(img)},
	} {
		t.Run(name, func(t *testing.T) {
			if p, want := must(d.Print(t.Context(), c.data, false)), printOf(t, c.want); !confirmed(p, want) {
				t.Errorf("got %v, want %v", p.Hashes(), want.Hash())
			}
		})
	}
	t.Run("transparent", func(t *testing.T) {
		p := must(d.Print(t.Context(), file("formats/alpha-disc.avif"), false))
		if len(p.views) != 2 || !p.SamePixels(printOf(t, file("imagehash/alpha-disc.png"))) {
			t.Errorf("got %v", p.Hashes())
		}
	})

	large := file("formats/blank-4000x3000.avif")
	sizeAt, dataAt := bytes.Index(large, []byte("ispe"))+8, bytes.Index(still, []byte("mdat"))+4
	for name, c := range map[string]struct {
		data []byte
		text string
	}{
		"too many pixels": {withBytesAt(large, sizeAt, "\x00\x00\x27\x10\x00\x00\x27\x10"),
			"10000x10000 is over 50 megapixels"},
		"larger than its header says": {withBytesAt(large, sizeAt, "\x00\x00\x00\x10\x00\x00\x00\x10"), "larger than its header says"},
		"damaged is not blank":        {withBytesAt(still, dataAt, "\xff\xff\xff\xff\xff\xff\xff\xff"), "AV1 data is invalid"},
		"cut short":                   {still[:100], "libavif's decode failed"},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := d.Print(t.Context(), c.data, false)
			wantError(t, err, c.text)
		})
	}
	t.Run("memory covers what libavif was seen to take", func(t *testing.T) {
		alpha := bytes.ReplaceAll(file("formats/alpha-disc.avif"), []byte("\x00\x00\x00\x96\x00\x00\x00\x96"),
			[]byte("\x00\x00\x05\xdc\x00\x00\x05\xdc"))
		for mebibytes, data := range map[int][]byte{241: large, 81: alpha} { // alpha is now 1500x1500
			src := must(d.openAVIF(t.Context(), data))
			if _, err := src.estimateMemory(true); err != nil || avifWorkspace+src.bytesPerPixel*src.size.X*src.size.Y < mebibytes<<20 {
				t.Errorf("%v at %d bytes a pixel: %v", src.size, src.bytesPerPixel, err)
			}
		}
	})
	t.Run("a decode can be stopped", func(t *testing.T) {
		box := must(d.libavif.start(t.Context(), still, avifWorkspace))
		defer box.close(t.Context())
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		_, _, err := box.decode(ctx, must(box.header(t.Context())))
		wantError(t, err, "context canceled")
	})
}
