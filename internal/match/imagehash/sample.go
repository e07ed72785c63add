package imagehash

const (
	// gridSide is the width and height of the grid on which pictures are compared.
	gridSide  = 32
	gridCells = gridSide * gridSide

	// padding is how far a sampler repeats the edges of a thumbnail, in pixels.
	padding    = 14
	paddedSide = thumbSide + 2*padding
)

// grid holds the grey levels of a part of a picture, row by row.
type grid [gridCells]float32

// interval is a stretch along one side of a picture, which itself runs from 0 to 1.
// In a mirror image, from is greater than to.
type interval struct{ from, to float32 }

// at returns the point at a share of the way along s.
func (s interval) at(share float32) float32 { return s.from + share*(s.to-s.from) }

// part returns the stretch of s that inner names, with s counting as 0 to 1.
func (s interval) part(inner interval) interval { return interval{s.at(inner.from), s.at(inner.to)} }

// region is a rectangle in a picture. It may reach beyond the picture's edges.
type region struct{ x, y interval }

func wholePicture() region { return region{interval{0, 1}, interval{0, 1}} }

func (r region) part(inner region) region { return region{r.x.part(inner.x), r.y.part(inner.y)} }

func (r region) mirrored() region { return region{interval{r.x.to, r.x.from}, r.y} }

// inset moves each edge inward by a share of the side, or outward if the share is negative.
func (r region) inset(share float32) region {
	return r.part(region{interval{share, 1 - share}, interval{share, 1 - share}})
}

// sampler turns any region of a thumbnail into a grid, in a few microseconds. It is a summed-area
// table: each entry is the sum of the pixels above it and to its left.
type sampler [paddedSide + 1][paddedSide + 1]float32

// newSampler blurs the thumbnail a little, or a grid would depend on where its lines cut the pixels.
func newSampler(thumb grayImage) *sampler {
	var s sampler
	var line [paddedSide + 2]int32
	var sums [paddedSide]int32
	rowAt := func(y int) []uint8 { return thumb.row(max(0, min(thumbSide-1, y-padding)))[:thumbSide] }

	for y := range paddedSide {
		above, row, below := rowAt(y-1), rowAt(y), rowAt(y+1)
		for x := range thumbSide {
			// Levels are counted from mid-grey, which keeps the sums small enough for a float32.
			line[padding+1+x] = int32(above[x]) + 2*int32(row[x]) + int32(below[x]) - 4*midGrey
		}
		for x := range padding + 1 {
			line[x], line[len(line)-1-x] = line[padding+1], line[padding+thumbSide]
		}

		var sum int32
		for x := range sums {
			sum += line[x] + 2*line[x+1] + line[x+2]
			sums[x] += sum
			s[y+1][x+1] = float32(sums[x]) / 16
		}
	}
	return &s
}

const midGrey = 128

// sample fills g with the mean level of each cell of r.
func (s *sampler) sample(r region, g *grid) {
	columns, rows := gridLines(r.x), gridLines(r.y)
	perArea := gridCells / ((r.x.to - r.x.from) * (r.y.to - r.y.from) * thumbSide * thumbSide)

	var previous [gridSide + 1]float32
	for y, row := range rows {
		upper, lower := &s[row.pixel], &s[row.pixel+1]
		var left float32
		for x, column := range columns {
			i := column.pixel
			top := upper[i] + column.fraction*(upper[i+1]-upper[i])
			bottom := lower[i] + column.fraction*(lower[i+1]-lower[i])
			sum := top + row.fraction*(bottom-top)
			strip := sum - previous[x]
			if x > 0 && y > 0 {
				g[(y-1)*gridSide+x-1] = (strip-left)*perArea + midGrey
			}
			previous[x], left = sum, strip
		}
	}
}

// gridLine is a position in a sampler.
type gridLine struct {
	pixel    int
	fraction float32
}

func gridLines(s interval) (lines [gridSide + 1]gridLine) {
	for i := range lines {
		at := s.at(float32(i)/gridSide)*thumbSide + padding
		// Beyond the padding the fraction leaves 0 to 1, which repeats the edge further.
		pixel := max(0, min(paddedSide-1, int(at)))
		lines[i] = gridLine{pixel, at - float32(pixel)}
	}
	return lines
}

// cellRange is a run of rows or columns of a grid. It does not include end.
type cellRange struct{ first, end int }

func (c cellRange) len() int { return max(0, c.end-c.first) }

// visibleCells returns the cells along s that lie inside the picture.
func visibleCells(s interval) cellRange {
	isInside := func(line int) bool {
		at := s.at(float32(line) / gridSide)
		return at >= 0.5/thumbSide && at <= 1-0.5/thumbSide
	}
	c := cellRange{0, gridSide}
	for c.first < c.end && !isInside(c.first) {
		c.first++
	}
	for c.first < c.end && !isInside(c.end) {
		c.end--
	}
	return c
}
