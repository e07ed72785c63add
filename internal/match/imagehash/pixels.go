package imagehash

import (
	"image"
	"image/color"
	"image/draw"
)

// rowReader returns a function that gives row y of img as R, G, B and A bytes, not
// premultiplied. A row is valid until the next call.
func rowReader(img image.Image) func(y int) []uint8 {
	b := img.Bounds()
	line := image.NewRGBA(image.Rect(0, 0, b.Dx(), 1))
	switch img := img.(type) {
	case *image.NRGBA:
		return func(y int) []uint8 { return img.Pix[y*img.Stride:][:4*b.Dx()] }
	case *image.Paletted:
		var colours [256][4]uint8 // a file may use an index beyond its palette
		for i, c := range img.Palette {
			n := color.NRGBAModel.Convert(c).(color.NRGBA)
			colours[i] = [4]uint8{n.R, n.G, n.B, n.A}
		}
		return func(y int) []uint8 {
			for x, index := range img.Pix[y*img.Stride:][:b.Dx()] {
				*(*[4]uint8)(line.Pix[4*x:]) = colours[index]
			}
			return line.Pix
		}
	default:
		return func(y int) []uint8 {
			draw.Draw(line, line.Rect, img, b.Min.Add(image.Pt(0, y)), draw.Src)
			unmultiply(line.Pix)
			return line.Pix
		}
	}
}

// unmultiply turns premultiplied RGBA into plain RGBA, in place.
func unmultiply(row []uint8) {
	for ; len(row) >= 4; row = row[4:] {
		a := int(row[3])
		if a != 255 && a != 0 {
			for c := range 3 {
				row[c] = uint8(min(255, (int(row[c])*255+a/2)/a))
			}
		}
	}
}

// luma returns the brightness of a colour by ITU-R BT.601, as goimagehash and GD do.
func luma(r, g, b uint8) uint32 {
	return (19595*uint32(r) + 38470*uint32(g) + 7471*uint32(b) + 1<<15) >> 16
}

// flatten returns img in grey on a black background and, if any of it is transparent, on a white one
// too. LemmyAutomod's hash comes from the same pass over the pixels.
func flatten(img image.Image) (backgrounds []grayImage, automodBits uint64) {
	w, h := img.Bounds().Dx(), img.Bounds().Dy()
	read, cells := rowReader(img), newAutomodCells(w, h)
	backgrounds = []grayImage{newGrayImage(w, h)}
	for y := range h {
		row, onBlack := read(y), backgrounds[0].row(y)
		cells.addRow(y, row)
		opaque := uint8(255)
		for x := range onBlack {
			px := row[4*x : 4*x+4 : 4*x+4]
			onBlack[x] = uint8((luma(px[0], px[1], px[2])*uint32(px[3]) + 127) / 255)
			opaque &= px[3]
		}

		if opaque != 255 && len(backgrounds) == 1 {
			backgrounds = append(backgrounds, newGrayImage(w, h))
			copy(backgrounds[1].pix, backgrounds[0].pix)
		}
		if len(backgrounds) == 2 {
			onWhite := backgrounds[1].row(y)
			for x, level := range onBlack {
				onWhite[x] = level + (255 - row[4*x+3])
			}
		}
	}
	_, paletted := img.(*image.Paletted)
	return backgrounds, cells.hash(paletted)
}
