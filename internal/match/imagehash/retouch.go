package imagehash

import (
	"image"
	"slices"

	"github.com/corona10/goimagehash"
)

// On a plain background a small blot outweighs the text, and changes a third of a perceptual hash. So
// a picture is also hashed after retouching: one spot at a time is painted over in the colour around
// it. The spots are the four corners, and the one that stands out most.
const (
	retouchSide = 64 // goimagehash's own size
	// spotSide is a seventh of each side, so a spot is 2% of the picture.
	spotSide = 9
	// retouchPenalty is added to the differing bits, so that a guess is never an exact match.
	retouchPenalty = 2
)

// retouchedHashes returns the perceptual hashes of small with one spot painted over,
// except those that equal whole.
func retouchedHashes(small grayImage, whole uint64) ([]uint64, error) {
	const far = retouchSide - spotSide
	base := small.resize(retouchSide, retouchSide)
	var hashes []uint64
	for _, at := range []image.Point{{0, 0}, {far, 0}, {0, far}, {far, far}, base.mostDistinctSpot()} {
		retouched := grayImage{w: base.w, h: base.h, pix: slices.Clone(base.pix)}
		level := base.borderMedian(at)
		for y := range spotSide {
			for x := range spotSide {
				retouched.row(at.Y + y)[at.X+x] = level
			}
		}
		if retouched.isFlat() {
			continue
		}
		h, err := goimagehash.PerceptionHash(retouched.asImage())
		if err != nil {
			return nil, err
		}
		bits := h.GetHash()
		if bits != whole && !slices.Contains(hashes, bits) {
			hashes = append(hashes, bits)
		}
	}
	return hashes, nil
}

// borderMedian returns the median of the pixels that border the spot whose top left is at.
func (p grayImage) borderMedian(at image.Point) uint8 {
	border := make([]uint8, 0, 4*spotSide)
	for i := range spotSide {
		for _, step := range [...]image.Point{{i, -1}, {i, spotSide}, {-1, i}, {spotSide, i}} {
			q := at.Add(step)
			if q.X >= 0 && q.Y >= 0 && q.X < p.w && q.Y < p.h {
				border = append(border, p.pix[q.Y*p.w+q.X])
			}
		}
	}
	slices.Sort(border)
	return border[len(border)/2]
}

// mostDistinctSpot returns the top left of the spot that differs most from its border. Squaring the
// differences favours a solid blot over text. Differences within the border lower the score, because
// such a spot is only a piece of something larger.
func (p grayImage) mostDistinctSpot() (best image.Point) {
	bestScore := 0.0
	for top := 0; top+spotSide <= p.h; top++ {
		for left := 0; left+spotSide <= p.w; left++ {
			spot := image.Rect(left, top, left+spotSide, top+spotSide)
			inner := p.moments(spot)
			outer := p.moments(spot.Inset(-1).Intersect(image.Rect(0, 0, p.w, p.h)))
			border := moments{n: outer.n - inner.n, sum: outer.sum - inner.sum, squares: outer.squares - inner.squares}
			level := float64(border.sum) / float64(border.n)
			if score := inner.spread(level) - 3*border.spread(level); score > bestScore {
				best, bestScore = spot.Min, score
			}
		}
	}
	return best
}

// moments holds the number of pixels in an area, the sum of their levels, and the sum of the squares.
type moments struct{ n, sum, squares int }

func (p grayImage) moments(r image.Rectangle) moments {
	m := moments{n: r.Dx() * r.Dy()}
	for y := r.Min.Y; y < r.Max.Y; y++ {
		for _, level := range p.row(y)[r.Min.X:r.Max.X] {
			m.sum += int(level)
			m.squares += int(level) * int(level)
		}
	}
	return m
}

// spread returns the sum of the squared differences from level.
func (m moments) spread(level float64) float64 {
	return float64(m.squares) - 2*level*float64(m.sum) + level*level*float64(m.n)
}
