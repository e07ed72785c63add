package imagehash

import (
	"bytes"
	"encoding/binary"
	"image"
	"image/jpeg"
	"iter"
)

// Markers of ITU-T T.81 table B.1.
const (
	jpegBaseline    = 0xc0
	jpegExtended    = 0xc1
	jpegProgressive = 0xc2
	jpegRestart     = 0xd0
	jpegEnd         = 0xd9
	jpegScan        = 0xda
	jpegExif        = 0xe1
)

func openJPEG(data []byte) (source, error) {
	config, err := jpeg.DecodeConfig(bytes.NewReader(data))
	if err != nil {
		return source{}, err
	}
	// Browsers show a file whose last bytes are missing, so an ending is supplied.
	ending := append(make([]byte, 4096), 0xff, jpegEnd)
	src := source{size: image.Pt(config.Width, config.Height), play: decodeWith(jpeg.Decode, data, ending).play}

	var exif []byte
	for marker, body := range jpegSegments(data) {
		switch {
		case marker == jpegExif && exif == nil && bytes.HasPrefix(body, []byte(exifPrefix)):
			exif = body
		case marker == jpegBaseline, marker == jpegExtended, marker == jpegProgressive:
			src.bytesPerPixel = max(src.bytesPerPixel, jpegBytesPerPixel(body, marker == jpegProgressive))
		}
	}
	src.orientation = exifOrientation(exif)
	return src, nil
}

// jpegSegments yields the marker and body of each segment before the first scan. It skips
// stray bytes just as image/jpeg does, so that both see the same frame header.
func jpegSegments(data []byte) iter.Seq2[byte, []byte] {
	return func(yield func(byte, []byte) bool) {
		for rest := data[2:]; len(rest) >= 4; {
			marker := rest[1]
			if rest[0] != 0xff || marker == 0xff || marker == 0 || marker&^7 == jpegRestart {
				rest = rest[1:]
				continue
			}
			end := 2 + int(binary.BigEndian.Uint16(rest[2:]))
			if marker == jpegScan || end < 4 || end > len(rest) || !yield(marker, rest[4:end]) {
				return
			}
			rest = rest[end:]
		}
	}
}

// jpegBytesPerPixel returns the bytes for each pixel that a frame header (§B.2.2) calls for.
func jpegBytesPerPixel(header []byte, progressive bool) int {
	components, samples, maxSamples := 0, 0, 1
	for i := 7; i < len(header); i += 3 {
		n := int(header[i]>>4) * int(header[i]&15)
		components++
		samples += n
		maxSamples = max(maxSamples, n)
	}
	bytesPerPixel := components
	isRGB := components == 3 && header[6] != 1 // YCbCr numbers its components from 1
	if components == 4 || isRGB {
		bytesPerPixel += 4 // image/jpeg copies CMYK and RGB once more
	}
	if progressive {
		bytesPerPixel += (4*samples + maxSamples - 1) / maxSamples // every coefficient is held until the last scan
	}
	return bytesPerPixel
}
