package imagehash

import (
	"encoding/binary"
	"image"
	"image/gif"
	"io"
	"slices"
	"time"
)

// Blocks of GIF89a.
const (
	gifExtension = 0x21
	gifControl   = 0xf9
	gifImage     = 0x2c
	gifTrailer   = 0x3b

	gifScreenSize     = 13
	gifControlSize    = 8
	gifDescriptorSize = 10
)

// openGIF cuts the file into one GIF for each frame, because gif.DecodeAll holds
// every frame at once, however many there are.
func openGIF(data []byte) (source, error) {
	if len(data) < gifScreenSize || len(data) < gifScreenSize+gifPaletteSize(data[10]) {
		return source{}, io.ErrUnexpectedEOF
	}
	size, end := gifPoint(data[6:]), gifScreenSize+gifPaletteSize(data[10])
	// image/gif refuses a frame that overhangs the screen, so the header gets the largest screen.
	header := slices.Concat(data[:6], []byte{0xff, 0xff, 0xff, 0xff}, data[10:end])

	var frames []frame
	var control []byte
	for rest := data[end:]; len(rest) > gifDescriptorSize && len(frames) < maxFrames; rest = rest[end:] {
		if rest[0] == gifTrailer {
			break
		}
		switch rest[0] {
		case gifExtension:
			end = gifBlocksEnd(rest, 2)
			if rest[1] == gifControl && end == gifControlSize {
				control = rest[:end]
			}
		case gifImage:
			end = gifBlocksEnd(rest, gifDescriptorSize+gifPaletteSize(rest[9])+1)
			frames = append(frames, gifFrame(header, control, rest[:end]))
			control = nil
		default:
			end = 1
		}
	}

	if len(frames) > 0 { // as in browsers, the screen grows to fit the first frame only
		size = image.Pt(max(size.X, frames[0].area.Max.X), max(size.Y, frames[0].area.Max.Y))
	}
	return newAnimation(size, 2, frames)
}

// gifFrame makes a frame of an image block and the control extension before it, which may be nil.
func gifFrame(header, control, block []byte) frame {
	corner := gifPoint(block[1:])
	f := frame{
		area:        image.Rectangle{corner, corner.Add(gifPoint(block[5:]))},
		encodedSize: len(block),
		decode:      decodeWith(gif.Decode, header, control, block, []byte{gifTrailer}),
	}
	if control != nil {
		f.delay = time.Duration(binary.LittleEndian.Uint16(control[4:])) * 10 * time.Millisecond
		switch control[3] >> 2 & 7 {
		case gif.DisposalBackground:
			f.disposal = disposeBackground
		case gif.DisposalPrevious:
			f.disposal = disposePrevious
		}
	}
	return f
}

func gifPoint(b []byte) image.Point {
	return image.Pt(int(binary.LittleEndian.Uint16(b)), int(binary.LittleEndian.Uint16(b[2:])))
}

func gifPaletteSize(flags byte) int {
	if flags&0x80 == 0 {
		return 0
	}
	return 3 << (flags&7 + 1)
}

// gifBlocksEnd returns where the data sub-blocks (§15) that start at from end.
func gifBlocksEnd(b []byte, from int) int {
	for from < len(b) && b[from] != 0 {
		from += 1 + int(b[from])
	}
	return min(from+1, len(b))
}
