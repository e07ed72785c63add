package imagehash

import (
	"bytes"
	"context"
	"encoding/binary"
	"image"
	"image/draw"
	"io"
	"iter"
	"time"

	"golang.org/x/image/webp"
)

const (
	webpExtendedSize = 10 // VP8X, RFC 9649 §2.7
	webpFrameSize    = 16 // the start of ANMF, §2.7.1.1
	// webpBytesPerPixel covers lossless pixels with their transforms, or YCbCr with alpha.
	webpBytesPerPixel = 8
)

// openWebP makes a still WebP of each frame, as x/image/webp reads no animation.
func openWebP(data []byte) (source, error) {
	var size image.Point
	var frames []frame
	var turn orientation
	for name, body := range riffChunks(data[12:]) {
		switch {
		case name == "VP8X" && len(body) >= webpExtendedSize:
			size = webpPoint(body[4:]).Add(image.Pt(1, 1))
		case name == "EXIF":
			turn = exifOrientation(body)
		case name == "ANMF" && len(body) >= webpFrameSize && len(frames) < maxFrames:
			frames = append(frames, webpFrame(body))
		}
	}
	if frames == nil {
		var decode decodeFunc
		size, decode = webpStill(data[12:])
		if decode == nil {
			return source{}, errNoPixels
		}
		frames = []frame{{area: image.Rectangle{Max: size}, decode: decode}}
	}
	src, err := newAnimation(size, webpBytesPerPixel, frames)
	src.orientation = turn
	return src, err
}

func webpFrame(body []byte) frame {
	const dispose, noBlend = 1, 2
	// The size is the bitstream's own, which is what the decoder allocates.
	size, decode := webpStill(body[webpFrameSize:])
	f := frame{
		area:        image.Rectangle{Max: size}.Add(webpPoint(body).Mul(2)),
		delay:       time.Duration(uint24(body[12:])) * time.Millisecond,
		encodedSize: len(body),
		decode:      decode,
	}
	if body[15]&dispose != 0 {
		f.disposal = disposeBackground
	}
	if body[15]&noBlend != 0 {
		f.op = draw.Src
	}
	return f
}

// webpStill finds the bitstream among chunks. Without one it returns zero values.
func webpStill(chunks []byte) (image.Point, decodeFunc) {
	var alpha []byte
	for name, body := range riffChunks(chunks) {
		if name == "ALPH" {
			alpha = body
		}
		if name != "VP8 " && name != "VP8L" {
			continue
		}
		parts := riffChunk(name, body)
		config, err := webp.DecodeConfig(&partsReader{ctx: context.Background(), rest: webpFile(parts)})
		if err != nil {
			break
		}
		if alpha != nil && name == "VP8 " {
			const hasAlpha = 1 << 4
			w, h := config.Width-1, config.Height-1
			extended := []byte{hasAlpha, 0, 0, 0, byte(w), byte(w >> 8), 0, byte(h), byte(h >> 8), 0}
			parts = append(append(riffChunk("VP8X", extended), riffChunk("ALPH", alpha)...), parts...)
		}
		return image.Pt(config.Width, config.Height), decodeWith(decodeWebP, webpFile(parts)...)
	}
	return image.Point{}, nil
}

// decodeWebP corrects the colours of a lossy picture. VP8 keeps luma from 16 to 235 (RFC 9649 §2.5,
// BT.601), but x/image/webp returns it as if it had JPEG's range of 0 to 255.
func decodeWebP(r io.Reader) (image.Image, error) {
	img, err := webp.Decode(r)
	switch img := img.(type) {
	case *image.YCbCr:
		widenRange(img)
	case *image.NYCbCrA:
		widenRange(&img.YCbCr)
	}
	return img, err
}

func widenRange(img *image.YCbCr) {
	var lumas, chromas [256]uint8
	for i := range 256 {
		lumas[i] = uint8(max(0, min(255, float64(i-16)*255/219+0.5)))
		chromas[i] = uint8(max(0, min(255, float64(i-128)*255/224+128.5)))
	}
	for i, v := range img.Y {
		img.Y[i] = lumas[v]
	}
	for i := range img.Cb {
		img.Cb[i], img.Cr[i] = chromas[img.Cb[i]], chromas[img.Cr[i]]
	}
}

// riffChunks yields the name and the body of each chunk. A last chunk that is cut short is yielded as
// far as it goes.
func riffChunks(rest []byte) iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		for len(rest) >= 8 {
			size := int(min(binary.LittleEndian.Uint32(rest[4:]), uint32(len(rest)-8)))
			if !yield(string(rest[:4]), rest[8:8+size]) {
				return
			}
			rest = rest[min(len(rest), 8+size+size%2):]
		}
	}
}

// riffChunk returns the parts of a chunk: its header, its body and its padding.
func riffChunk(name string, body ...[]byte) [][]byte {
	size := 0
	for _, piece := range body {
		size += len(piece)
	}
	parts := append([][]byte{binary.LittleEndian.AppendUint32([]byte(name), uint32(size))}, body...)
	return append(parts, bytes.Repeat([]byte{0}, size%2))
}

func webpFile(chunks [][]byte) [][]byte {
	return riffChunk("RIFF", append([][]byte{[]byte("WEBP")}, chunks...)...)
}

func webpPoint(b []byte) image.Point { return image.Pt(uint24(b), uint24(b[3:])) }

func uint24(b []byte) int { return int(b[0]) | int(b[1])<<8 | int(b[2])<<16 }
