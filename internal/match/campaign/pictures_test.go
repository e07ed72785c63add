package campaign

import (
	"bytes"
	"context"
	"image"
	"image/color"
	"image/draw"
	"image/png"
	"math/rand/v2"
	"testing"
	"time"

	"fedigate/internal/match/imagehash"
	"fedigate/internal/testing/testkit"
)

// tiles returns a picture of random grey squares.
func tiles(seed uint64) *image.Gray {
	r, img := rand.New(rand.NewPCG(seed, 1)), image.NewGray(image.Rect(0, 0, 160, 160))
	for i := range 16 * 16 {
		tile := image.Rect(0, 0, 10, 10).Add(image.Pt(i%16*10, i/16*10))
		draw.Draw(img, tile, image.NewUniform(color.Gray{uint8(40 + r.IntN(180))}), image.Point{}, draw.Src)
	}
	return img
}

func printOf(img image.Image) *imagehash.Print {
	var file bytes.Buffer
	if err := png.Encode(&file, img); err != nil {
		panic(err)
	}
	p, err := imagehash.NewDecoder().Print(context.Background(), file.Bytes(), false)
	if err != nil {
		panic(err)
	}
	return p
}

// somePictures returns n different pictures.
func somePictures(n int) (prints []*imagehash.Print) {
	for seed := range uint64(n) {
		prints = append(prints, printOf(tiles(seed)))
	}
	return prints
}

func framed(img *image.Gray, border int) image.Image {
	out := image.NewGray(img.Rect.Inset(-border))
	draw.Draw(out, img.Rect, img, image.Point{}, draw.Src)
	return out
}

func withPictures(it Item, prints ...*imagehash.Print) Item {
	it.Pictures = prints
	return it
}

func TestPictures(t *testing.T) {
	photo, other, flat := printOf(tiles(1)), printOf(tiles(2)), printOf(image.NewGray(image.Rect(0, 0, 9, 9)))
	captioned := tiles(1)
	draw.Draw(captioned, image.Rect(0, 70, 160, 80), tiles(3), image.Point{}, draw.Src)
	for _, tc := range []struct {
		name          string
		first, second *imagehash.Print
		text          string
		want          int
	}{
		{"the same", photo, photo, "", 2},
		{"with a border", photo, printOf(framed(tiles(1), 8)), "", 2},
		{"cropped", photo, printOf(tiles(1).SubImage(image.Rect(4, 4, 156, 156))), "", 2},
		{"another strip across it", photo, printOf(captioned), "", 1},
		{"flat", flat, flat, "", 1},
		{"the preview of a shared link", photo, photo, "https://news.example/story", 1},
	} {
		t.Run(tc.name, func(t *testing.T) {
			tr, _ := setup(Capacity)
			expect(t, tr, withPictures(by(1, tc.text), tc.first), 1, 1)
			expect(t, tr, withPictures(by(2, tc.text), other, tc.second), tc.want, tc.want)
		})
	}
}

func TestCopiesThatArriveTogetherAreJoinedByTheNext(t *testing.T) {
	tr, clock := setup(Capacity)
	a, b := withPictures(by(1, ""), printOf(tiles(1))), withPictures(by(2, ""), printOf(framed(tiles(1), 6)))
	first, second := tr.describe(a), tr.describe(b)
	tr.observe(first, tr.scopes(a), clock.Now().UnixNano(), time.Hour)
	tr.observe(second, tr.scopes(b), clock.Now().UnixNano(), time.Hour)
	expect(t, tr, withPictures(by(3, ""), printOf(framed(tiles(1), 9))), 3, 3)
}

// logRelay is one gate's view of a log that gates share.
type logRelay struct {
	log  *[][]byte
	read int
}

func (r *logRelay) Swap(item []byte, _ time.Time, hear func([]byte)) error {
	for _, unread := range (*r.log)[r.read:] {
		hear(unread)
	}
	if item != nil {
		*r.log = append(*r.log, item)
	}
	r.read = len(*r.log)
	return nil
}

func TestGatesCountCopiesOfAPictureTogether(t *testing.T) {
	var log [][]byte
	clock := testkit.NewClock()
	gates := []*Shared{NewShared(clock.Now, 1, &logRelay{log: &log}), NewShared(clock.Now, 1, &logRelay{log: &log})}
	for n := range 4 {
		it := withPictures(by(n, ""), printOf(framed(tiles(1), 3*n)))
		if got := gates[n%2].Observe(it, time.Hour).Count(window).Authors; got != n+1 {
			t.Errorf("copy %d has %d authors", n+1, got)
		}
	}
}
