package imagehash

// automodCells computes LemmyAutomod's hash: the average hash of
// sapientpro/image-comparator 1.2.1, with the arithmetic of PHP's GD. Its oddities
// are kept, because the hashes in admins' databases depend on them.
type automodCells struct {
	cols, rows []span
	area       int64
	// sums holds R, G and B weighted by opacity, then opacity, which GD keeps in 7 bits.
	sums   [8][8][4]int64
	corner [8][8 * 4]uint8 // the top left pixels of the picture at full size
}

func newAutomodCells(w, h int) *automodCells {
	c := &automodCells{cols: spans(w, 8), rows: spans(h, 8), area: int64(w * h)}
	for y := range 8 {
		for x := range 8 {
			c.corner[y][4*x+3] = 255 // black where the picture is smaller
		}
	}
	return c
}

// addRow adds row y of the picture to the 8x8 cells that it overlaps.
func (c *automodCells) addRow(y int, row []uint8) {
	if y < 8 {
		copy(c.corner[y][:], row)
	}
	for x, s := range c.cols {
		head, tail := sumByOpacity(row[4*s.first:][:4]), sumByOpacity(row[4*s.last:][:4])
		inner := sumByOpacity(row[4*s.first+4 : 4*max(s.last, s.first+1)])
		for cell, rows := range c.rows {
			if y < rows.first || y > rows.last {
				continue
			}
			for i := range 4 {
				sum := head[i]*int64(s.head) + inner[i]*int64(s.whole) + tail[i]*int64(s.tail)
				c.sums[cell][x][i] += sum * int64(rows.weight(y))
			}
		}
	}
}

// sumByOpacity returns the sums of R, G and B, each weighted by opacity, and the sum of the opacity.
func sumByOpacity(pixels []uint8) [4]int64 {
	var r, g, b, a int64
	for ; len(pixels) >= 4; pixels = pixels[4:] {
		opacity := int64(pixels[3] >> 1)
		r += int64(pixels[0]) * opacity
		g += int64(pixels[1]) * opacity
		b += int64(pixels[2]) * opacity
		a += opacity
	}
	return [4]int64{r, g, b, a}
}

// hash sets a bit for each cell that is brighter than the mean.
func (c *automodCells) hash(paletted bool) (bits uint64) {
	var greys [64]int64
	var total int64
	for i := range greys {
		greys[i] = c.grey(i%8, i/8, paletted)
		total += greys[i]
	}
	for _, grey := range greys {
		bits <<= 1
		if grey > total/64 {
			bits |= 1
		}
	}
	return bits
}

// grey returns the brightness of one cell.
func (c *automodCells) grey(x, y int, paletted bool) int64 {
	var rgb [3]int64
	if sums := c.sums[y][x]; sums[3] > 0 {
		opacity := 127 - roundedDiv(127*c.area-sums[3], c.area)
		for i := range rgb {
			rgb[i] = roundedDiv(sums[i], sums[3]) * opacity / 127
		}
	}
	// The library means to turn the cells grey, but merges the full-size picture
	// into them. GD skips a palette's transparent colour.
	if pixel := c.corner[y][4*x:]; !paletted || pixel[3] != 0 {
		cell := milliLuma(rgb)
		for i := range rgb {
			rgb[i] = (1000*int64(pixel[i]) + cell) / 2000
		}
	}
	return roundedDiv(milliLuma(rgb), 1000)
}

// milliLuma returns the brightness of a colour, times 1000.
func milliLuma(rgb [3]int64) int64 { return 299*rgb[0] + 587*rgb[1] + 114*rgb[2] }

func roundedDiv(n, d int64) int64 { return (2*n + d) / (2 * d) }
