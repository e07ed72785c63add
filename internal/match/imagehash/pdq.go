package imagehash

import (
	"math/bits"
)

// PDQ is Meta's hash of 256 bits, in which lists of hashes are shared. A picture is blurred, and
// sampled on a grid of 64x64. Each bit says whether one of 16x16 low frequencies is above their median.
const (
	pdqSide  = 64
	pdqWaves = 16
	pdqBits  = pdqWaves * pdqWaves
	// PDQ's authors advise a distance of at most 31 bits, and to discard hashes of a quality under 50.
	pdqSimilarity = 87.9
	minPDQQuality = 50
)

// pdqHash holds the bits in the order in which they are written, so the highest frequency is first.
type pdqHash [4]uint64

func (h pdqHash) distance(other pdqHash) (differing int) {
	for i := range h {
		differing += bits.OnesCount64(h[i] ^ other[i])
	}
	return differing
}

// pdqGrid is a picture after blurring and sampling, row by row.
type pdqGrid [pdqSide * pdqSide]float32

// newPDQGrid works out the blur only at the points that are sampled, so it reads each pixel about once.
func newPDQGrid(p grayImage) *pdqGrid {
	var grid pdqGrid
	columns, line := pdqFilters(p.w), make([]float32, p.w)
	for y, rows := range pdqFilters(p.h) {
		clear(line)
		for i, weight := range rows.weights {
			for x, level := range p.row(rows.first + i) {
				line[x] += weight * float32(level)
			}
		}
		for x, column := range columns {
			grid[y*pdqSide+x] = dot(column.weights, line[column.first:])
		}
	}
	return &grid
}

// newPDQGrids returns the grid of a picture for each way in which PDQ is computed. The C++ reference first
// shrinks a large picture to 512x512 by skipping pixels. Other programs do not, and get other bits.
func newPDQGrids(p grayImage) []*pdqGrid {
	const side = 512
	if max(p.w, p.h) <= side {
		return []*pdqGrid{newPDQGrid(p)}
	}
	shrunk := newGrayImage(side, side)
	for y := range side {
		from, to := p.row(y*p.h/side), shrunk.row(y)
		for x := range to {
			to[x] = from[x*p.w/side]
		}
	}
	return []*pdqGrid{newPDQGrid(shrunk), newPDQGrid(p)}
}

// pdqHashes returns the hashes of the grids, turned upright.
func pdqHashes(grids []*pdqGrid, o orientation) (hashes []pdqHash) {
	for _, g := range grids {
		hashes = append(hashes, g.oriented(o).hashes()...)
	}
	return hashes
}

// pdqFilter holds the weights of the pixels that make one sample.
type pdqFilter struct {
	first   int
	weights []float32
}

// pdqFilters returns the filter of each sample along a side of n pixels. PDQ's blur is a moving
// average, taken twice. Its window is half as wide as the grid's step, and is cut off at the edges.
func pdqFilters(n int) (filters [pdqSide]pdqFilter) {
	width := (n + 2*pdqSide - 1) / (2 * pdqSide)
	window := func(at int) (from, to int) { return max(0, at-(width-1)/2), min(n, at+width/2+1) }

	for i := range filters {
		from, to := window((2*i + 1) * n / (2 * pdqSide))
		first, _ := window(from)
		_, end := window(to - 1)
		weights := make([]float32, end-first)
		for at := from; at < to; at++ {
			innerFrom, innerTo := window(at)
			for pixel := innerFrom; pixel < innerTo; pixel++ {
				weights[pixel-first] += 1 / float32((to-from)*(innerTo-innerFrom))
			}
		}
		filters[i] = pdqFilter{first, weights}
	}
	return filters
}

// oriented returns the grid of the picture as it is meant to be seen.
func (g *pdqGrid) oriented(o orientation) *pdqGrid {
	var out pdqGrid
	for i, level := range g {
		x, y := o.move(i%pdqSide, i/pdqSide, pdqSide, pdqSide)
		out[y*pdqSide+x] = level
	}
	return &out
}

// quality is PDQ's measure of detail, from 0 to 100: the sum of the steps between neighbours.
func (g *pdqGrid) quality() int {
	sum := 0
	for i, level := range g {
		if i%pdqSide > 0 {
			sum += abs(int((level - g[i-1]) * 100 / 255))
		}
		if i >= pdqSide {
			sum += abs(int((level - g[i-pdqSide]) * 100 / 255))
		}
	}
	return min(100, sum/90)
}

// hashes returns the hash of the picture and that of its mirror image, or none if it has too little detail.
func (g *pdqGrid) hashes() []pdqHash {
	if g.quality() < minPDQQuality {
		return nil
	}
	// PDQ leaves out frequency 0, which is the mean.
	waves := newCosines(pdqSide, 1, pdqWaves)
	spectrum := waves.transform(g[:])
	return []pdqHash{pdqOf(spectrum), pdqOf(waves.mirror(spectrum))}
}

func pdqOf(spectrum []float32) (h pdqHash) {
	median := lowerMedian(spectrum)
	for i, strength := range spectrum {
		if strength > median {
			h[len(h)-1-i/64] |= 1 << (i % 64)
		}
	}
	return h
}
