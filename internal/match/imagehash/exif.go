package imagehash

import (
	"bytes"
	"encoding/binary"
)

// orientation says how to show a picture: transposed first, then flipped.
type orientation struct{ transpose, flipX, flipY bool }

const exifPrefix = "Exif\x00\x00"

// exifOrientation reads the Orientation tag (Exif 2.32 §4.6.4) from the first
// directory. Like a browser, it leaves the picture alone if that is damaged.
func exifOrientation(tiff []byte) orientation {
	const tag, entrySize = 0x0112, 12
	tiff = bytes.TrimPrefix(tiff, []byte(exifPrefix))
	var order binary.ByteOrder = binary.BigEndian
	if bytes.HasPrefix(tiff, []byte("II")) {
		order = binary.LittleEndian
	}
	const headerSize, magic = 8, 42
	if len(tiff) < headerSize || order.Uint16(tiff[2:]) != magic {
		return orientation{}
	}
	if int64(order.Uint32(tiff[4:]))+2 > int64(len(tiff)) { // the directory is beyond the end
		return orientation{}
	}

	directory := tiff[order.Uint32(tiff[4:]):]
	entries := directory[2:]
	for n := order.Uint16(directory); n > 0 && len(entries) >= entrySize; n, entries = n-1, entries[entrySize:] {
		value := order.Uint16(entries[8:])
		if order.Uint16(entries) == tag && value <= 8 {
			return [...]orientation{
				2: {flipX: true},
				3: {flipX: true, flipY: true},
				4: {flipY: true},
				5: {transpose: true},
				6: {transpose: true, flipX: true},
				7: {transpose: true, flipX: true, flipY: true},
				8: {transpose: true, flipY: true},
			}[value]
		}
	}
	return orientation{}
}
