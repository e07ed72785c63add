package imagehash

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"image"
	"io"
	"strings"

	"golang.org/x/image/bmp"
)

type format string

const (
	noFormat   format = ""
	formatJPEG format = "JPEG"
	formatPNG  format = "PNG"
	formatGIF  format = "GIF"
	formatWebP format = "WebP"
	formatAVIF format = "AVIF"
	formatBMP  format = "BMP"
)

var errNoPixels = errors.New("no pixels")

// Sniff reports whether a file that starts with head is an image that a Decoder
// reads. The first 64 bytes are enough.
func Sniff(head []byte) bool { return formatOf(head) != noFormat }

// MediaType returns the type of an image by its first bytes, or "" if a Decoder does
// not read it. None of these types can hold a script.
func MediaType(head []byte) string {
	if f := formatOf(head); f != noFormat {
		return "image/" + strings.ToLower(string(f))
	}
	return ""
}

func formatOf(head []byte) format {
	at := func(offset int, magic string) bool {
		return len(head) >= offset && bytes.HasPrefix(head[offset:], []byte(magic))
	}
	switch {
	case at(0, "\xff\xd8\xff"):
		return formatJPEG
	case at(0, pngMagic):
		return formatPNG
	case at(0, "GIF87a"), at(0, "GIF89a"):
		return formatGIF
	case at(0, "RIFF") && at(8, "WEBP"):
		return formatWebP
	case at(0, "BM") && at(15, "\x00\x00\x00"): // the high bytes of the header's length, which a text that starts with "BM" lacks
		return formatBMP
	case at(4, "ftyp"):
		// The brand may be any of those listed; HEIC and MP4 share the container.
		for i := 8; i < len(head) && int64(i) < int64(binary.BigEndian.Uint32(head)); i += 4 {
			if at(i, "avif") || at(i, "avis") {
				return formatAVIF
			}
		}
	}
	return noFormat
}

// source is an image of which only the headers have been read.
type source struct {
	size        image.Point
	orientation orientation
	// Decoding takes depth bytes for each pixel, and fixed bytes on top.
	bytesPerPixel int
	fixedBytes    int64
	// isPartial is set when an animation has more frames than play decodes.
	isPartial bool
	// play decodes the frames that are to be hashed. A frame is valid until show returns.
	play func(ctx context.Context, show func(image.Image) error) error
}

func (d *Decoder) open(ctx context.Context, f format, data []byte) (source, error) {
	switch f {
	case formatJPEG:
		return openJPEG(data)
	case formatPNG:
		return openPNG(data)
	case formatGIF:
		return openGIF(data)
	case formatWebP:
		return openWebP(data)
	case formatAVIF:
		return d.openAVIF(ctx, data)
	default:
		return openBMP(data)
	}
}

// estimateMemory checks the limits, and estimates the bytes that making a Print takes.
func (s source) estimateMemory(withQR bool) (int64, error) {
	const grayCopies = 2 // on black and on white
	const scratch = 4 << 20
	w, h := int64(s.size.X), int64(s.size.Y)
	if w <= 0 || h <= 0 {
		return 0, errNoPixels
	}
	if w > maxSide || h > maxSide || w*h > maxPixels {
		return 0, fmt.Errorf("%w: %dx%d is over %d megapixels or %d pixels a side", ErrTooLarge, w, h,
			maxPixels/1_000_000, maxSide)
	}

	need := scratch + s.fixedBytes + w*h*int64(s.bytesPerPixel+grayCopies)
	if withQR {
		need += 2 * min(w*h, maxQRPixels)
	}
	if need > maxMemory {
		return 0, fmt.Errorf("%w: %dx%d in this encoding takes over %d MiB to decode", ErrTooLarge, w, h, maxMemory>>20)
	}
	return need, nil
}

// decodeFunc decodes one frame.
type decodeFunc func(context.Context) (image.Image, error)

// decodeWith returns a decodeFunc for the file that the parts make up.
func decodeWith(decode func(io.Reader) (image.Image, error), parts ...[]byte) decodeFunc {
	return func(ctx context.Context) (image.Image, error) {
		return decode(&partsReader{ctx: ctx, rest: parts})
	}
}

// partsReader reads several byte slices as one file. It fails once ctx has ended, which stops the
// decoder. Its reads are short, because a few bytes of a progressive JPEG can cause a pass over the
// whole picture.
type partsReader struct {
	ctx  context.Context
	part []byte
	rest [][]byte
}

func (r *partsReader) Read(p []byte) (int, error) {
	for len(r.part) == 0 {
		if len(r.rest) == 0 {
			return 0, io.EOF
		}
		r.part, r.rest = r.rest[0], r.rest[1:]
	}
	if err := r.ctx.Err(); err != nil {
		return 0, err
	}
	n := copy(p[:min(len(p), 512)], r.part)
	r.part = r.part[n:]
	return n, nil
}

func (decode decodeFunc) play(ctx context.Context, show func(image.Image) error) error {
	img, err := decode(ctx)
	if err != nil {
		return err
	}
	return show(img)
}

func openBMP(data []byte) (source, error) {
	config, err := bmp.DecodeConfig(bytes.NewReader(data))
	return source{size: image.Pt(config.Width, config.Height), bytesPerPixel: 4, play: decodeWith(bmp.Decode, data).play}, err
}
