package imagehash

import (
	"context"
	"errors"
	"fmt"
	"image"
	"runtime"
	"time"

	"golang.org/x/sync/semaphore"

	"fedigate/internal/base/panics"
)

// MaxBytes is the size of the largest file that is read, which is also Mastodon's.
const MaxBytes = 16 << 20

const (
	maxPixels = 50_000_000
	maxSide   = 1 << 15
	// maxMemory bounds the decodes under way together, as estimated from headers.
	maxMemory  = 384 << 20
	maxDecodes = 4
	maxTime    = 15 * time.Second
)

var (
	// ErrNotImage is returned for bytes that are in none of the formats.
	ErrNotImage = errors.New("not a JPEG, PNG, GIF, WebP, AVIF or BMP image")
	// ErrTooLarge is returned for an image beyond a limit.
	ErrTooLarge = errors.New("image is too large")
	// ErrDamaged is returned for an image that cannot be decoded. A more forgiving
	// viewer may still show it.
	ErrDamaged = errors.New("image cannot be decoded")

	errBlankFrames = fmt.Errorf("%w: the frames within reach are blank, and there are more", ErrTooLarge)
)

// Decoder makes Prints within one bound on memory and processors. It is safe for
// concurrent use.
type Decoder struct {
	memory *semaphore.Weighted
	// minReservation is the least memory that a decode reserves, which also limits how many run at
	// once.
	minReservation int64
	libavif        libavif
}

// NewDecoder returns a Decoder that runs one decode at a time for every two processors, but at least
// two and at most four.
func NewDecoder() *Decoder {
	decodes := max(2, min(maxDecodes, runtime.GOMAXPROCS(0)/2)) // so that one slow file holds up no other
	return &Decoder{memory: semaphore.NewWeighted(maxMemory), minReservation: int64(maxMemory / decodes)}
}

// Print decodes an image, waiting for its turn while ctx lasts. It keeps no
// reference to data.
func (d *Decoder) Print(ctx context.Context, data []byte, withQR bool) (p *Print, err error) {
	err = d.decodeFile(ctx, data, func(open opener) (err error) {
		p, err = d.print(ctx, open, withQR)
		return err
	})
	return p, err
}

// opener reads the headers of an image.
type opener func() (source, error)

// decodeFile checks a file's format and size, and calls decode. It turns the errors of the image
// libraries into those of this package.
func (d *Decoder) decodeFile(ctx context.Context, data []byte, decode func(opener) error) error {
	f := formatOf(data)
	if f == noFormat {
		return ErrNotImage
	}
	if len(data) > MaxBytes {
		return fmt.Errorf("%w: over %d MiB", ErrTooLarge, MaxBytes>>20)
	}
	err := decode(func() (source, error) { return d.open(ctx, f, data) })
	switch {
	case err == nil, errors.Is(err, ErrTooLarge):
		return err
	case ctx.Err() != nil:
		return ctx.Err()
	default:
		return fmt.Errorf("%w: %s: %w", ErrDamaged, f, err)
	}
}

// frameFunc is given each frame of an image, and the way in which that must be turned.
type frameFunc func(context.Context, image.Image, orientation) error

// eachFrame calls playWithinLimits, and turns a panic in an image library into an error.
func (d *Decoder) eachFrame(ctx context.Context, open opener, withQR bool, show frameFunc) (isPartial bool, err error) {
	if bug := panics.Catch(func() { isPartial, err = d.playWithinLimits(ctx, open, withQR, show) }); bug != nil {
		return false, fmt.Errorf("the decoder failed: %s", bug.Value)
	}
	return isPartial, err
}

// playWithinLimits opens an image, reserves its memory, and decodes it within maxTime. It reports
// whether an animation has more frames than were shown.
func (d *Decoder) playWithinLimits(ctx context.Context, open opener, withQR bool, show frameFunc) (isPartial bool, err error) {
	src, err := open()
	if err != nil {
		return false, err
	}
	need, err := src.estimateMemory(withQR)
	if err != nil {
		return false, err
	}
	need = max(need, d.minReservation)
	if err := d.memory.Acquire(ctx, need); err != nil {
		return false, err
	}
	defer d.memory.Release(need)

	ctx, cancel := context.WithTimeoutCause(ctx, maxTime, fmt.Errorf("%w: not decoded in %v", ErrTooLarge, maxTime))
	defer cancel()
	err = src.play(ctx, func(frame image.Image) error { return show(ctx, frame, src.orientation) })
	if ctx.Err() != nil {
		return false, context.Cause(ctx)
	}
	return src.isPartial, err
}

func (d *Decoder) print(ctx context.Context, open opener, withQR bool) (*Print, error) {
	b := printBuilder{withQR: withQR}
	isPartial, err := d.eachFrame(ctx, open, withQR, func(ctx context.Context, frame image.Image, o orientation) error {
		b.orientation = o
		return b.addFrame(ctx, frame)
	})
	if err != nil {
		return nil, err
	}

	p := b.print
	if isPartial && p.Flat() {
		return nil, errBlankFrames
	}
	p.qr = b.qr.texts
	return &p, nil
}

// printBuilder gathers the views of an image, frame by frame.
type printBuilder struct {
	orientation orientation
	withQR      bool

	frames int
	print  Print
	qr     qrScanner
}

// addFrame adds the views of one frame, and the QR codes in it.
func (b *printBuilder) addFrame(ctx context.Context, frame image.Image) error {
	backgrounds, automodBits := flatten(frame)
	b.frames++
	if b.frames == 1 {
		b.print.automod = automodBits
	}
	size := frame.Bounds().Size()
	upright := size
	if b.orientation.transpose {
		upright = image.Pt(size.Y, size.X)
	}

	for _, gray := range backgrounds {
		small := gray.resize(min(gray.w, hashSide), min(gray.h, hashSide))
		grids := newPDQGrids(gray)
		err := b.print.addView(small.oriented(b.orientation), pdqHashes(grids, b.orientation), upright, automodBits)
		if err != nil {
			return err
		}
		// Not every viewer turns a picture, and goimagehash does not.
		if b.frames == 1 && b.orientation != (orientation{}) {
			if err := b.print.addView(small, pdqHashes(grids, orientation{}), size, automodBits); err != nil {
				return err
			}
		}
		if b.withQR {
			b.qr.scan(ctx, gray)
		}
	}
	return ctx.Err()
}
