package imagehash

import "math"

const (
	// maxStretch is how far the shapes of a picture and its copy may differ.
	maxStretch = 0.05
	// patchSide is the side, in cells, of a patch: about a word in a screenshot.
	patchSide = 4
	// A patch may differ by patchNoise grey levels on average, and by patchShare of
	// its contrast on top, because resampling moves sharp edges a little.
	patchNoise = 7
	patchShare = 0.04
)

// SamePixels reports whether p is a copy of ref, perhaps resized or recompressed. Every patch has to
// agree. So the same template with other words is not a copy, and neither is a picture with an
// overlay.
func (p *Print) SamePixels(ref *Print) bool {
	for _, a := range p.views {
		for _, b := range ref.views {
			if a.samePixels(b) {
				return true
			}
		}
	}
	return false
}

func (v view) samePixels(ref view) bool {
	stretch := float64(v.size.X*ref.size.Y) / float64(v.size.Y*ref.size.X)
	if math.Abs(stretch-1) > maxStretch {
		return false
	}
	// A cell has to span a few pixels of the smaller copy, or it shows only how that
	// copy was resampled.
	cells := func(a, b int) int { return max(2*patchSide, min(thumbSide, min(a, b)/3)) }
	w, h := cells(v.size.X, ref.size.X), cells(v.size.Y, ref.size.Y)
	a, b := v.thumb.resize(w, h).blur(), ref.thumb.resize(w, h).blur()
	for y := 0; y+patchSide <= h; y++ {
		for x := 0; x+patchSide <= w; x++ {
			if patchExcess(a, b, x, y) > patchNoise {
				return false
			}
		}
	}
	return true
}

// patchExcess returns the mean difference in a patch, minus the allowance for its contrast.
func patchExcess(a, b grayImage, left, top int) float64 {
	sum, darkest, lightest := 0, 255, 0
	for y := top; y < top+patchSide; y++ {
		theirs := b.row(y)[left:]
		for x, level := range a.row(y)[left : left+patchSide] {
			sum += abs(int(level) - int(theirs[x]))
			darkest, lightest = min(darkest, int(level)), max(lightest, int(level))
		}
	}
	return float64(sum)/(patchSide*patchSide) - patchShare*float64(lightest-darkest)
}
