package imagehash

import (
	"bytes"
	"context"
	"image"
	"math"
	"slices"
)

const (
	// maxPagePixels is what a larger picture is shrunk to. A phone's screenshot has about 3 million.
	maxPagePixels = 4_000_000
	// maxPagesPixels bounds the pages of one image together.
	maxPagesPixels = 4 * maxPagePixels
	// minPageSide is the least width and height in which a word can be read.
	minPageSide = 10
)

// Pages decodes an image for a program that reads text. It returns each distinct view, upright and in
// grey: several for a transparent or animated image, and none for a blank one. Its limits and errors
// are those of Print.
func (d *Decoder) Pages(ctx context.Context, data []byte) ([]*image.Gray, error) {
	var b pageBuilder
	err := d.decodeFile(ctx, data, func(open opener) error {
		const withQR = true // the pages take the memory that a search for QR codes would
		isPartial, err := d.eachFrame(ctx, open, withQR, b.addFrame)
		if err == nil && isPartial && len(b.pages) == 0 {
			return errBlankFrames
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return b.pages, nil
}

// pageBuilder gathers the pages of one image.
type pageBuilder struct {
	pages  []*image.Gray
	pixels int
}

func (b *pageBuilder) addFrame(ctx context.Context, frame image.Image, o orientation) error {
	backgrounds, _ := flatten(frame)
	for _, view := range backgrounds {
		b.add(view, o)
	}
	return ctx.Err()
}

// add keeps a view, unless it is blank, known already, or beyond the limit.
func (b *pageBuilder) add(view grayImage, o orientation) {
	if len(view.pix) > maxPagePixels {
		scale := math.Sqrt(maxPagePixels / float64(len(view.pix)))
		view = view.resize(int(float64(view.w)*scale), int(float64(view.h)*scale))
	}
	if min(view.w, view.h) < minPageSide || b.pixels+len(view.pix) > maxPagesPixels || view.isFlat() {
		return
	}

	page := view.oriented(o).asImage()
	if !slices.ContainsFunc(b.pages, func(old *image.Gray) bool { return bytes.Equal(old.Pix, page.Pix) }) {
		b.pages = append(b.pages, page)
		b.pixels += len(page.Pix)
	}
}
