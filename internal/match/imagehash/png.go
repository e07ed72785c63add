package imagehash

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"image"
	"image/draw"
	"image/png"
	"slices"
	"time"
)

const (
	pngMagic       = "\x89PNG\r\n\x1a\n"
	pngHeaderSize  = 13
	pngControlSize = 26
	// maxPNGChunks bounds the list of chunks, which can be as small as 12 bytes each.
	maxPNGChunks = 1 << 14
)

// pngFile is the chunks of a PNG that decide its pixels. Go shows only the default
// image of an APNG, which browsers may never show, and refuses a file for a wrong
// checksum in a chunk that browsers skip. So each frame becomes a PNG of its own.
type pngFile struct {
	header, palette, transparency, exif []byte
	frames                              []pngFrame
}

type pngFrame struct {
	control []byte // fcTL; nil for a default image that is no part of an animation
	data    [][]byte
}

func openPNG(data []byte) (source, error) {
	file := readPNG(data[len(pngMagic):])
	if len(file.header) != pngHeaderSize {
		return source{}, errors.New("no header")
	}
	bytesPerPixel := 4
	if file.header[8] == 16 {
		bytesPerPixel = 8
	}
	if interlaced := file.header[12] != 0; interlaced {
		bytesPerPixel *= 2
	}

	frames := make([]frame, len(file.frames))
	for i, f := range file.frames {
		frames[i] = file.frame(f)
	}
	src, err := newAnimation(pngPoint(file.header), bytesPerPixel, frames)
	src.orientation = exifOrientation(file.exif)
	return src, err
}

// readPNG collects the chunks that follow the magic bytes. It ignores their checksums.
func readPNG(rest []byte) (file pngFile) {
	for chunks := 0; len(rest) >= 8 && chunks < maxPNGChunks && len(file.frames) < maxFrames; {
		name, size := string(rest[4:8]), int(min(binary.BigEndian.Uint32(rest), uint32(len(rest)-8)))
		body := rest[8 : 8+size]
		rest = rest[min(len(rest), 12+size):]
		switch {
		case name == "IEND":
			return file
		case name == "IHDR" && file.header == nil:
			file.header = body
		case name == "PLTE" && file.palette == nil:
			file.palette = body
		case name == "tRNS" && file.transparency == nil && !file.hasPixelData():
			file.transparency = body
		case name == "eXIf" && file.exif == nil:
			file.exif = body
		case name == "fcTL" && size == pngControlSize:
			file.frames = append(file.frames, pngFrame{control: body})
		case name == "IDAT" && size > 0:
			file.addData(body)
			chunks++
		case name == "fdAT" && size > 4:
			file.addData(body[4:]) // after a sequence number
			chunks++
		}
	}
	return file
}

func (file *pngFile) hasPixelData() bool { return len(file.frames) > 0 && file.frames[0].data != nil }

func (file *pngFile) addData(body []byte) {
	if file.frames == nil {
		file.frames = []pngFrame{{}}
	}
	last := &file.frames[len(file.frames)-1]
	last.data = append(last.data, body)
}

// frame builds a PNG of its own from one frame's data.
func (file *pngFile) frame(from pngFrame) frame {
	f := frame{area: image.Rectangle{Max: pngPoint(file.header)}, disposal: disposeBackground}
	header := file.header
	if c := from.control; c != nil { // PNG third edition §11.3.6.2
		f.area = image.Rectangle{Max: pngPoint(c[4:])}.Add(pngPoint(c[12:]))
		header = slices.Concat(c[4:12], header[8:])
		perSecond := time.Duration(binary.BigEndian.Uint16(c[22:]))
		if perSecond == 0 {
			perSecond = 100
		}
		f.delay = time.Duration(binary.BigEndian.Uint16(c[20:])) * time.Second / perSecond
		f.disposal = disposal(c[24])
		if c[25] == 0 {
			f.op = draw.Src
		}
	}

	parts := appendPNGChunk([][]byte{[]byte(pngMagic)}, "IHDR", header)
	const paletted, hasAlpha = 3, 4 // colour types
	if header[9] == paletted && len(file.palette) <= 3*256 {
		parts = appendPNGChunk(parts, "PLTE", file.palette)
	}
	if header[9]&hasAlpha == 0 && file.transparency != nil && len(file.transparency) <= 256 {
		parts = appendPNGChunk(parts, "tRNS", file.transparency)
	}
	parts = appendPNGChunk(parts, "IDAT", from.data...)
	for _, piece := range from.data {
		f.encodedSize += len(piece)
	}
	f.decode = decodeWith(png.Decode, appendPNGChunk(parts, "IEND")...)
	return f
}

// appendPNGChunk appends a chunk's length, name, body and checksum, without copying the body.
func appendPNGChunk(parts [][]byte, name string, body ...[]byte) [][]byte {
	size, sum := 0, crc32.ChecksumIEEE([]byte(name))
	for _, piece := range body {
		size, sum = size+len(piece), crc32.Update(sum, crc32.IEEETable, piece)
	}
	parts = append(parts, append(binary.BigEndian.AppendUint32(nil, uint32(size)), name...))
	return append(append(parts, body...), binary.BigEndian.AppendUint32(nil, sum))
}

// pngPoint reads two 32-bit numbers. It cuts huge ones down to a value that is still refused, but
// cannot overflow.
func pngPoint(b []byte) image.Point {
	return image.Pt(int(min(binary.BigEndian.Uint32(b), 1<<29)), int(min(binary.BigEndian.Uint32(b[4:]), 1<<29)))
}
