package imagehash

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"image"
	"math"
	"slices"

	"fedigate/internal/base/panics"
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
func (d *Decoder) Pages(ctx context.Context, data []byte) (pages []*image.Gray, err error) {
	f := formatOf(data)
	if f == noFormat {
		return nil, ErrNotImage
	}
	if len(data) > MaxBytes {
		return nil, fmt.Errorf("%w: over %d MiB", ErrTooLarge, MaxBytes>>20)
	}

	if bug := panics.Catch(func() { pages, err = d.decodePages(ctx, f, data) }); bug != nil {
		err = fmt.Errorf("the decoder failed: %s", bug.Value)
	}
	switch {
	case err == nil, errors.Is(err, ErrTooLarge):
		return pages, err
	case ctx.Err() != nil:
		return nil, ctx.Err()
	default:
		return nil, fmt.Errorf("%w: %s: %w", ErrDamaged, f, err)
	}
}

func (d *Decoder) decodePages(ctx context.Context, f format, data []byte) ([]*image.Gray, error) {
	src, err := d.open(ctx, f, data)
	if err != nil {
		return nil, err
	}
	need, err := src.estimateMemory(false)
	if err != nil {
		return nil, err
	}
	need = min(max(need+maxPagesPixels, d.minReservation), maxMemory)
	if err := d.memory.Acquire(ctx, need); err != nil {
		return nil, err
	}
	defer d.memory.Release(need)

	ctx, cancel := context.WithTimeoutCause(ctx, maxTime, fmt.Errorf("%w: not decoded in %v", ErrTooLarge, maxTime))
	defer cancel()
	var b pageBuilder
	err = src.play(ctx, func(frame image.Image) error {
		backgrounds, _ := flatten(frame)
		for _, gray := range backgrounds {
			b.add(gray, src.orientation)
		}
		return ctx.Err()
	})
	switch {
	case ctx.Err() != nil:
		return nil, context.Cause(ctx)
	case err != nil:
		return nil, err
	case src.isPartial && len(b.pages) == 0:
		return nil, fmt.Errorf("%w: the frames within reach are blank, and there are more", ErrTooLarge)
	}
	return b.pages, nil
}

// pageBuilder gathers the pages of one image.
type pageBuilder struct {
	pages  []*image.Gray
	pixels int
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
