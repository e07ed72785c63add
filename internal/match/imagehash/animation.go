package imagehash

import (
	"context"
	"errors"
	"image"
	"image/draw"
	"slices"
	"time"
)

const (
	// maxHashedFrames is how many frames of an animation are looked at.
	maxHashedFrames = 5
	// A frame is painted over those before it, so all of them have to be decoded. Decoding stops after
	// maxFrames frames, or maxAnimationPixels pixels in all.
	maxFrames          = 1000
	maxAnimationPixels = 32_000_000
	// canvasBytesPerPixel is the bytes for each pixel of the canvas and its saved copy.
	canvasBytesPerPixel = 8
)

// disposal says what becomes of a frame's area before the next frame. The values
// are those of APNG.
type disposal uint8

const (
	disposeNone disposal = iota
	disposeBackground
	disposePrevious
)

// frame is one step of an animation, not yet decoded.
type frame struct {
	area        image.Rectangle
	delay       time.Duration
	encodedSize int
	op          draw.Op
	disposal    disposal
	decode      decodeFunc
}

type animation struct {
	canvas image.Rectangle
	frames []frame
}

// newAnimation returns a source that plays frames on a canvas. A still picture is
// an animation of one frame.
func newAnimation(size image.Point, bytesPerPixel int, frames []frame) (source, error) {
	a := animation{canvas: image.Rectangle{Max: size}}
	var played int64
	for i, f := range frames {
		played += int64(f.area.Dx()) * int64(f.area.Dy())
		oversized := f.area.Dx() > size.X || f.area.Dy() > size.Y // memory is reserved by the canvas
		// The first two frames are always decoded, so that a large blank one cannot hide the next.
		overBudget := i > 1 && played > maxAnimationPixels
		if f.area.Empty() || oversized || overBudget {
			break
		}
		a.frames = frames[:i+1]
	}
	if len(a.frames) == 0 {
		return source{}, errNoPixels
	}
	if !a.isStill() {
		bytesPerPixel += canvasBytesPerPixel
	}
	isPartial := len(a.frames) < len(frames) || len(frames) == maxFrames
	return source{size: size, bytesPerPixel: bytesPerPixel, isPartial: isPartial, play: a.play}, nil
}

func (a animation) isStill() bool { return len(a.frames) == 1 && a.frames[0].area == a.canvas }

// framesToHash returns the indexes of the frames to look at: the first, the last, the one
// shown longest, the most detailed, and more from between them.
func (a animation) framesToHash() []int {
	n, longest, largest := len(a.frames), 0, 0
	for i, f := range a.frames {
		if f.delay > a.frames[longest].delay {
			longest = i
		}
		if f.encodedSize > a.frames[largest].encodedSize {
			largest = i
		}
	}
	var chosen []int
	for _, i := range []int{0, n - 1, longest, largest, n / 2, n / 4, 3 * n / 4} {
		if len(chosen) < maxHashedFrames && !slices.Contains(chosen, i) {
			chosen = append(chosen, i)
		}
	}
	return chosen
}

// play paints each frame on the canvas, and calls show for those that are to be hashed.
func (a animation) play(ctx context.Context, show func(image.Image) error) error {
	if a.isStill() {
		return a.frames[0].decode.play(ctx, show)
	}
	canvas, chosen := image.NewRGBA(a.canvas), a.framesToHash()
	var saved *image.RGBA
	for i, f := range a.frames {
		img, err := f.decode(ctx)
		if err == nil && img.Bounds().Size() != f.area.Size() {
			err = errors.New("a frame is not of the size that it declares")
		}
		if err != nil && i == 0 {
			return err
		}
		if err != nil {
			return show(canvas) // a viewer also stops at a damaged frame
		}

		if f.disposal == disposePrevious {
			if saved == nil {
				saved = image.NewRGBA(a.canvas)
			}
			draw.Draw(saved, f.area, canvas, f.area.Min, draw.Src)
		}
		paint(canvas, f, img)
		// A first frame that fills the canvas is shown itself, because its palette matters to
		// LemmyAutomod's hash.
		if i > 0 || f.area != a.canvas {
			img = canvas
		}
		if slices.Contains(chosen, i) {
			if err := show(img); err != nil {
				return err
			}
		}

		switch f.disposal {
		case disposeBackground:
			draw.Draw(canvas, f.area, image.Transparent, image.Point{}, draw.Src)
		case disposePrevious:
			draw.Draw(canvas, f.area, saved, f.area.Min, draw.Src)
		case disposeNone:
		}
	}
	return nil
}

// paint draws a frame on the canvas. It goes row by row, because image/draw is slow on paletted
// pictures.
func paint(canvas *image.RGBA, f frame, img image.Image) {
	read := rowReader(img)
	line := image.NRGBA{Stride: 4 * f.area.Dx(), Rect: image.Rect(0, 0, f.area.Dx(), 1)}
	for y := range f.area.Dy() {
		line.Pix = read(y)
		draw.Draw(canvas, line.Rect.Add(f.area.Min).Add(image.Pt(0, y)), &line, image.Point{}, f.op)
	}
}
