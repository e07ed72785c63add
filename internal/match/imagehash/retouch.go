package imagehash

import (
	"image"
	"slices"

	"github.com/corona10/goimagehash"
)

// On a plain background a small blot outweighs the text, and changes a third of a
// perceptual hash. So a picture is also hashed with each corner, and with its most
// striking spot, painted over in the colour around it.
const (
	mendSide = 64 // goimagehash's own size
	// spotSide is a seventh of each side, so a spot is 2% of the picture.
	spotSide = 9
	// mendPenalty is added to the differing bits, so that a guess is never an exact match.
	mendPenalty = 2
)

// mendedHashes returns the perceptual hashes of small with one spot painted over,
// except those that equal whole.
func mendedHashes(small plane, whole uint64) ([]uint64, error) {
	const far = mendSide - spotSide
	base := small.resize(mendSide, mendSide)
	var hashes []uint64
	for _, at := range []image.Point{{0, 0}, {far, 0}, {0, far}, {far, far}, base.strikingSpot()} {
		mended, level := plane{base.w, base.h, slices.Clone(base.pix)}, base.around(at)
		for y := range spotSide {
			for x := range spotSide {
				mended.row(at.Y + y)[at.X+x] = level
			}
		}
		if mended.flat() {
			continue
		}
		h, err := goimagehash.PerceptionHash(mended.gray())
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

// around returns the median of the pixels that border the spot whose top left is at.
func (p plane) around(at image.Point) uint8 {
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

// strikingSpot returns the spot that differs most from what borders it. Squares of
// the differences favour a solid blot over text, and the border's own differences
// count against a spot that only cuts a piece from something larger.
func (p plane) strikingSpot() (best image.Point) {
	most := 0.0
	for top := 0; top+spotSide <= p.h; top++ {
		for left := 0; left+spotSide <= p.w; left++ {
			spot := image.Rect(left, top, left+spotSide, top+spotSide)
			inner, outer := p.moments(spot), p.moments(spot.Inset(-1).Intersect(image.Rect(0, 0, p.w, p.h)))
			border := moments{outer.n - inner.n, outer.sum - inner.sum, outer.squares - inner.squares}
			level := float64(border.sum) / float64(border.n)
			if score := inner.spread(level) - 3*border.spread(level); score > most {
				best, most = spot.Min, score
			}
		}
	}
	return best
}

type moments struct{ n, sum, squares int }

func (p plane) moments(r image.Rectangle) moments {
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
