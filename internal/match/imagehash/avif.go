package imagehash

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"image"
	"iter"
	"math"
	"time"
)

const (
	// maxAVIFAnimationPixels bounds the pixels of an animation, as libavif hands over all of
	// its frames at once or only the first.
	maxAVIFAnimationPixels = 8_000_000
	// avifWorkspace is the memory that libavif needs for any picture, however small.
	avifWorkspace = 16 << 20
)

var errAV1 = errors.New("its AV1 data is invalid, or larger than its header says")

// avifHeader is what libavif reads from the container.
type avifHeader struct {
	size image.Point
	// bytesPerPixel is the bytes of a decoded pixel: 4, or 8 above 8 bits a channel.
	bytesPerPixel int
	frames        int
}

// openAVIF reads the header in one sandbox. The pixels are decoded later in another, whose memory is
// limited to what that header calls for.
func (d *Decoder) openAVIF(ctx context.Context, data []byte) (source, error) {
	if err := d.memory.Acquire(ctx, d.minReservation); err != nil {
		return source{}, err
	}
	defer d.memory.Release(d.minReservation)
	box, err := d.libavif.start(ctx, data, avifWorkspace+int64(len(data)))
	if err != nil {
		return source{}, err
	}
	defer box.close(ctx)
	ctx, cancel := context.WithTimeout(ctx, maxTime)
	defer cancel()
	header, err := box.header(ctx)
	if err != nil {
		return source{}, err
	}

	src := source{
		size:        header.size,
		orientation: avifOrientation(data),
		fixedBytes:  avifWorkspace + 2*int64(len(data)),
	}
	allPixels := float64(header.frames) * float64(header.size.X) * float64(header.size.Y)
	if header.frames > maxFrames || allPixels > maxAVIFAnimationPixels {
		src.isPartial = header.frames > 1
		header.frames = 1
	}
	src.bytesPerPixel = header.bytesPerPixel * (header.frames + avifScratchFrames(data, header.frames > 1))
	src.play = func(ctx context.Context, show func(image.Image) error) error {
		limit := avifWorkspace + int64(len(data)) + int64(src.bytesPerPixel)*int64(header.size.X*header.size.Y)
		box, err := d.libavif.start(ctx, data, limit)
		if err != nil {
			return err
		}
		defer box.close(ctx)
		pixels, delays, err := box.decode(ctx, header)
		if err != nil { // libavif aborts when it runs out of memory
			return fmt.Errorf("%w (%w)", errAV1, err)
		}
		return header.showFrames(pixels, delays, show)
	}
	return src, nil
}

// avifScratchFrames returns the memory that libavif works in, as a number of frames. The
// values are measured, and rounded up.
func avifScratchFrames(data []byte, animated bool) int {
	frames := 5
	if animated {
		frames = 15 // AV1 keeps eight frames for reference
	}
	if bytes.Contains(data, []byte("urn:mpeg:mpegB:cicp:systems:auxiliary:alpha")) {
		frames = 2*frames - 1 // alpha is a picture of its own
	}
	return frames
}

// showFrames calls show for the frames that are to be hashed. libavif gives whole frames, so no canvas
// is needed.
func (h avifHeader) showFrames(pixels, delays []byte, show func(image.Image) error) error {
	a, size := animation{canvas: image.Rectangle{Max: h.size}}, len(pixels)/h.frames
	for i := range h.frames {
		seconds := math.Float64frombits(binary.LittleEndian.Uint64(delays[8*i:]))
		if math.IsNaN(seconds) {
			break
		}
		a.frames = append(a.frames, frame{
			delay:       time.Duration(seconds * float64(time.Second)),
			encodedSize: estimateDetail(pixels[i*size:][:size], h.bytesPerPixel),
		})
	}
	if a.frames == nil {
		return errAV1
	}
	for _, i := range a.framesToHash() {
		pix := pixels[i*size:][:size]
		if h.bytesPerPixel == 8 {
			for j := range size / 2 {
				pix[j] = pix[2*j+1] // the high byte
			}
		}
		if err := show(&image.RGBA{Pix: pix, Stride: 4 * h.size.X, Rect: a.canvas}); err != nil {
			return err
		}
	}
	return nil
}

// estimateDetail adds up the changes of green across a frame. It takes the place of the frame's
// encoded size, which libavif does not report.
func estimateDetail(pix []byte, bytesPerPixel int) (sum int) {
	const step = 7 // pixels
	for green := bytesPerPixel/2 - 1; green+step*bytesPerPixel < len(pix); green += step * bytesPerPixel {
		sum += abs(int(pix[green]) - int(pix[green+step*bytesPerPixel]))
	}
	return sum
}

// avifOrientation reads the rotation and mirroring (ISO/IEC 23008-12 §6.5.10 and
// §6.5.12), which AVIF has in place of Exif's and applies in that order.
func avifOrientation(data []byte) orientation {
	var rotation, mirror orientation
	meta := isoBox(data, "meta")
	const versionAndFlags = 4
	for name, body := range isoBoxes(isoBox(isoBox(meta[min(len(meta), versionAndFlags):], "iprp"), "ipco")) {
		switch {
		case name == "irot" && len(body) > 0: // quarter turns, anticlockwise
			rotation = [4]orientation{
				1: {transpose: true, flipY: true},
				2: {flipX: true, flipY: true},
				3: {transpose: true, flipX: true},
			}[body[0]&3]
		case name == "imir" && len(body) > 0:
			mirror = orientation{flipX: body[0]&1 == 1, flipY: body[0]&1 == 0}
		}
	}
	return orientation{
		transpose: rotation.transpose,
		flipX:     rotation.flipX != mirror.flipX,
		flipY:     rotation.flipY != mirror.flipY,
	}
}

// isoBox returns the body of the first box with a name, or nil.
func isoBox(boxes []byte, want string) []byte {
	for name, body := range isoBoxes(boxes) {
		if name == want {
			return body
		}
	}
	return nil
}

// isoBoxes yields the name and the body of each box of an ISO base media file, up to the first damaged
// one.
func isoBoxes(rest []byte) iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		for len(rest) >= 8 {
			size := int64(binary.BigEndian.Uint32(rest))
			if size < 8 || size > int64(len(rest)) || !yield(string(rest[4:8]), rest[8:size]) {
				return
			}
			rest = rest[size:]
		}
	}
}
