package imagehash

import (
	"math"
	"slices"
)

// cosines computes some frequencies of the discrete cosine transform (DCT-II) of a square grid.
type cosines struct {
	lowest int
	waves  [][]float32
}

func newCosines(side, lowest, count int) cosines {
	c := cosines{lowest: lowest, waves: make([][]float32, count)}
	for i := range c.waves {
		c.waves[i] = make([]float32, side)
		for x := range side {
			c.waves[i][x] = float32(math.Cos(math.Pi * float64((lowest+i)*(2*x+1)) / float64(2*side)))
		}
	}
	return c
}

// transform returns the strength of each frequency, with one row for each vertical frequency.
func (c cosines) transform(grid []float32) []float32 {
	count, side := len(c.waves), len(c.waves[0])
	spectrum, column := make([]float32, count*count), make([]float32, side)
	for u, across := range c.waves {
		for y := range column {
			column[y] = dot(across, grid[y*side:])
		}
		for v, down := range c.waves {
			spectrum[v*count+u] = dot(down, column)
		}
	}
	return spectrum
}

// mirror returns the spectrum of the mirror image, in which odd horizontal frequencies change sign.
func (c cosines) mirror(spectrum []float32) []float32 {
	mirrored := slices.Clone(spectrum)
	for i := range mirrored {
		if (c.lowest+i%len(c.waves))%2 == 1 {
			mirrored[i] = -mirrored[i]
		}
	}
	return mirrored
}

// dot returns the sum of the first values, each multiplied by its weight.
func dot(weights, values []float32) (sum float32) {
	values = values[:len(weights)]
	for i, weight := range weights {
		sum += weight * values[i]
	}
	return sum
}

func lowerMedian(values []float32) float32 {
	sorted := slices.Clone(values)
	slices.Sort(sorted)
	return sorted[(len(sorted)-1)/2]
}
