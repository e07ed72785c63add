package imagecache

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"image"
	"image/color"
	"image/gif"
	"image/png"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"fedigate/internal/base/tesseract"
	"fedigate/internal/match/imagehash"
	"fedigate/internal/testing/testkit"
)

func screenshot(t *testing.T, name string) *image.Gray {
	t.Helper()
	data, err := os.ReadFile("testdata/" + name)
	if err != nil {
		t.Fatal(err)
	}
	img, err := png.Decode(bytes.NewReader(data))
	if err != nil {
		t.Fatal(err)
	}
	return img.(*image.Gray)
}

func asPNG(t *testing.T, img image.Image) []byte {
	t.Helper()
	var b bytes.Buffer
	if err := png.Encode(&b, img); err != nil {
		t.Fatal(err)
	}
	return b.Bytes()
}

// asLastFrame returns a GIF that shows img only after a blank frame.
func asLastFrame(t *testing.T, img *image.Gray) []byte {
	t.Helper()
	var greys color.Palette
	for level := range 256 {
		greys = append(greys, color.Gray{Y: uint8(level)})
	}
	frames := []*image.Paletted{image.NewPaletted(img.Rect, greys), {Pix: img.Pix, Stride: img.Stride, Rect: img.Rect, Palette: greys}}
	var b bytes.Buffer
	if err := gif.EncodeAll(&b, &gif.GIF{Image: frames, Delay: []int{1, 500}}); err != nil {
		t.Fatal(err)
	}
	return b.Bytes()
}

// asWhiteInk returns a picture in which the dark parts of img are white, and the rest is transparent.
func asWhiteInk(img *image.Gray) image.Image {
	ink := image.NewNRGBA(img.Rect)
	for i, level := range img.Pix {
		copy(ink.Pix[4*i:], []byte{255, 255, 255, 255 - level})
	}
	return ink
}

func serveFiles(files map[string][]byte) http.HandlerFunc {
	return func(w http.ResponseWriter, req *http.Request) { serve(files[req.URL.Path[1:]])(w, req) }
}

func TestTextWithTheRealTesseract(t *testing.T) {
	t.Parallel()
	languages := []string{"eng", "jpn"}
	if err := tesseract.Check(t.Context(), languages); err != nil {
		testkit.Missing(t, err.Error())
	}
	scam := screenshot(t, "scam.png")
	r := newRig(t, serveFiles(map[string][]byte{
		"english":     asPNG(t, scam),
		"japanese":    asPNG(t, screenshot(t, "japanese.png")),
		"transparent": asPNG(t, asWhiteInk(scam)),
		"animated":    asLastFrame(t, scam),
		"webp":        file(t, "imagehash/text-on-white-lossless.webp"),
	}))
	r.texts = newTextReader(Options{Now: r.clock.Now, TextLanguages: languages})

	const acrossLines = "you must verify your account at support-desk.example"
	for name, want := range map[string]string{
		"english": acrossLines, "transparent": acrossLines, "animated": acrossLines,
		"japanese": "今すぐ無料でプレゼントを受け取ってください", "webp": "please visit our totally",
	} {
		text, err := r.Text(t.Context(), "https://media.test/"+name)
		if err != nil || !strings.Contains(text, want) {
			t.Errorf("%s: read %q, %v", name, text, err)
		}
	}
}

// countReads replaces Tesseract with a function that gives each page that it sees a new number.
func countReads(r *rig) *atomic.Int64 {
	reads := new(atomic.Int64)
	r.texts.read = func(context.Context, *image.Gray) (string, error) { return fmt.Sprint("page ", reads.Add(1)), nil }
	return reads
}

func TestOnlyTheSamePixelsShareText(t *testing.T) {
	t.Parallel()
	scam, speck := screenshot(t, "scam.png"), screenshot(t, "scam.png")
	speck.Pix[len(speck.Pix)-1]--
	r := newRig(t, serveFiles(map[string][]byte{
		"scam": asPNG(t, scam), "copy": append(asPNG(t, scam), "other bytes"...),
		"honest": asPNG(t, screenshot(t, "honest.png")), "speck": asPNG(t, speck),
	}))
	countReads(r)

	for _, step := range [][2]string{
		{"scam", "page 1"}, {"scam", "page 1"}, {"copy", "page 1"}, {"honest", "page 2"}, {"speck", "page 3"},
	} {
		text, err := r.Text(t.Context(), "https://media.test/"+step[0])
		if err != nil || text != step[1] {
			t.Errorf("%s: got %q and %v, want %q", step[0], text, err, step[1])
		}
	}
	if n := r.requests.Load(); n != 4 {
		t.Errorf("%d downloads for 4 URLs", n)
	}
}

func TestWhatReachesTesseract(t *testing.T) {
	t.Parallel()
	whole := asPNG(t, screenshot(t, "scam.png"))
	r := newRig(t, serveFiles(map[string][]byte{
		"page": []byte("<html>"), "blank": file(t, "imagehash/flat-blue.png"), "tiny": file(t, "imagehash/tiny-5x3.png"),
		"damaged": whole[:len(whole)/2], "avif": file(t, "formats/scene.avif"),
	}))
	reads := countReads(r)

	for _, name := range []string{"page", "blank", "tiny"} {
		if text, err := r.Text(t.Context(), "https://media.test/"+name); text != "" || err != nil {
			t.Errorf("%s: got %q and %v", name, text, err)
		}
	}
	if _, err := r.Text(t.Context(), "https://media.test/damaged"); !errors.Is(err, imagehash.ErrDamaged) {
		t.Errorf("a damaged picture gave %v", err)
	}
	if n := reads.Load(); n != 0 {
		t.Errorf("Tesseract ran %d times with nothing to read", n)
	}
	if text, err := r.Text(t.Context(), "https://media.test/avif"); text != "page 1" {
		t.Errorf("an AVIF gave %q and %v", text, err)
	}
}

func TestAFullQueueIsNotRemembered(t *testing.T) {
	t.Parallel()
	r := newRig(t, serve(asPNG(t, screenshot(t, "scam.png"))))
	countReads(r)

	r.texts.waiting.TryAcquire(maxWaitingPixels)
	if _, err := r.Text(t.Context(), address); !errors.Is(err, errTooManyWaiting) {
		t.Errorf("with a full queue: %v", err)
	}
	r.texts.waiting.Release(maxWaitingPixels)
	if text, err := r.Text(t.Context(), address); text != "page 1" {
		t.Errorf("afterwards: %q and %v", text, err)
	}
}

func TestALargePictureIsShrunkForTesseract(t *testing.T) {
	t.Parallel()
	large := image.NewGray(image.Rect(0, 0, 3000, 1500))
	copy(large.Pix, bytes.Repeat([]byte{255}, 30_000))
	r := newRig(t, serve(asPNG(t, large)))
	r.texts.read = func(_ context.Context, page *image.Gray) (string, error) { return page.Rect.Size().String(), nil }
	if size, err := r.Text(t.Context(), address); size != "(2828,1414)" {
		t.Errorf("the page is %s, %v", size, err)
	}
}
