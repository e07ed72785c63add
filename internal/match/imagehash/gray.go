package imagehash

import "image"

// grayImage is a grey picture, row by row.
type grayImage struct {
	w, h int
	pix  []uint8
}

func newGrayImage(w, h int) grayImage { return grayImage{w, h, make([]uint8, w*h)} }

func (p grayImage) row(y int) []uint8 { return p.pix[y*p.w : (y+1)*p.w] }

func (p grayImage) asImage() *image.Gray {
	return &image.Gray{Pix: p.pix, Stride: p.w, Rect: image.Rect(0, 0, p.w, p.h)}
}

// span is the run of pixels that one cell covers when n pixels are resized to m cells. Weights are
// whole numbers: a whole pixel weighs m, so the weights in a cell add up to n.
type span struct {
	first, last int
	// head is the weight of the first pixel, tail that of the last, and whole that of each between.
	head, tail, whole int
}

// spans returns the span of each cell when n pixels are resized to m cells.
func spans(n, m int) []span {
	all := make([]span, m)
	for i := range all {
		from, to := i*n, (i+1)*n
		s := span{first: from / m, last: (to - 1) / m, whole: m}
		s.head = min(to, (s.first+1)*m) - from
		if s.last > s.first {
			s.tail = to - s.last*m
		}
		all[i] = s
	}
	return all
}

func (s span) weight(pixel int) int {
	switch pixel {
	case s.first:
		return s.head
	case s.last:
		return s.tail
	default:
		return s.whole
	}
}

// resize gives each cell the mean of the area that it covers. At the same size it
// returns p itself.
func (p grayImage) resize(w, h int) grayImage {
	if w == p.w && h == p.h {
		return p
	}
	out, cols, area := newGrayImage(w, h), spans(p.w, w), int64(p.w*p.h)
	sums := make([]uint32, p.w)
	for y, rows := range spans(p.h, h) {
		clear(sums)
		for from := rows.first; from <= rows.last; from++ {
			weight := uint32(rows.weight(from))
			for x, level := range p.row(from) {
				sums[x] += weight * uint32(level)
			}
		}
		cells := out.row(y)
		for x, s := range cols {
			sum := int64(sums[s.first])*int64(s.head) + int64(sums[s.last])*int64(s.tail)
			for from := s.first + 1; from < s.last; from++ {
				sum += int64(sums[from]) * int64(s.whole)
			}
			cells[x] = uint8((sum + area/2) / area)
		}
	}
	return out
}

// blur averages each square of four pixels, repeating the last row and column.
func (p grayImage) blur() grayImage {
	out := newGrayImage(p.w, p.h)
	for y := range p.h {
		upper, lower, cells := p.row(y), p.row(min(y+1, p.h-1)), out.row(y)
		for x := range cells {
			next := min(x+1, p.w-1)
			cells[x] = uint8((int(upper[x]) + int(upper[next]) + int(lower[x]) + int(lower[next]) + 2) / 4)
		}
	}
	return out
}

// oriented returns p as it is meant to be seen.
func (p grayImage) oriented(o orientation) grayImage {
	out := newGrayImage(p.w, p.h)
	if o.transpose {
		out.w, out.h = p.h, p.w
	}
	for y := range p.h {
		for x, level := range p.row(y) {
			toX, toY := o.move(x, y, out.w, out.h)
			out.pix[toY*out.w+toX] = level
		}
	}
	return out
}

// move returns where a pixel goes in the upright picture, whose size is w by h.
func (o orientation) move(x, y, w, h int) (toX, toY int) {
	if o.transpose {
		x, y = y, x
	}
	if o.flipX {
		x = w - 1 - x
	}
	if o.flipY {
		y = h - 1 - y
	}
	return x, y
}
