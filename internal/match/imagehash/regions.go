package imagehash

import "image"

const (
	// plainLevels is how far the grey levels in a margin may differ, as they do in a JPEG.
	plainLevels = 10
	// minContent is the least width and height of a picture's content, in pixels of the thumbnail.
	minContent = gridSide
	// A caption bar takes up to maxBar rows of the thumbnail. Its height is guessed in steps of barStep.
	maxBar  = 44
	barStep = 5
	// cropShare is how much of what is left a crop took, if it took a twentieth from each side.
	cropShare = 0.055
)

// content returns the region of a thumbnail that is left without its plain margins and borders.
// Its edges are multiples of 1/256, which is how a fingerprint stores them.
func (p grayImage) content() region {
	box := p.trim(func(darkest, lightest int) bool { return lightest-darkest <= plainLevels })
	return region{contentInterval(box.Min.X, box.Max.X), contentInterval(box.Min.Y, box.Max.Y)}
}

func contentInterval(first, end int) interval {
	// The outermost pixels are left out, because in a copy they blend with whatever is around it.
	const blended = 1.5
	length := max(minContent, float32(end-first)-2*blended)
	from := max(blended, min(thumbSide-blended-length, (float32(first+end)-length)/2))
	return interval{from / thumbSide, (from + length) / thumbSide}
}

// trim removes lines from each side for as long as isMargin accepts their range of levels.
// If nothing would be left, as of a striped flag, it removes none.
func (p grayImage) trim(isMargin func(darkest, lightest int) bool) image.Rectangle {
	canRemove := func(left, top, right, bottom int) bool {
		// The ends of a line are left out, because in a border's corner they blend with the other side.
		if right-left > 2 {
			left, right = left+1, right-1
		}
		if bottom-top > 2 {
			top, bottom = top+1, bottom-1
		}

		darkest, lightest := 255, 0
		for y := top; y < bottom; y++ {
			for _, level := range p.row(y)[left:right] {
				darkest, lightest = min(darkest, int(level)), max(lightest, int(level))
			}
		}
		return isMargin(darkest, lightest)
	}

	for b := image.Rect(0, 0, p.w, p.h); !b.Empty(); {
		switch {
		case canRemove(b.Min.X, b.Min.Y, b.Max.X, b.Min.Y+1):
			b.Min.Y++
		case canRemove(b.Min.X, b.Max.Y-1, b.Max.X, b.Max.Y):
			b.Max.Y--
		case canRemove(b.Min.X, b.Min.Y, b.Min.X+1, b.Max.Y):
			b.Min.X++
		case canRemove(b.Max.X-1, b.Min.Y, b.Max.X, b.Max.Y):
			b.Max.X--
		default:
			return b
		}
	}
	return image.Rect(0, 0, p.w, p.h)
}

// insideBorder guesses where a picture lies if a border was put around it.
func (p grayImage) insideBorder() []region {
	colour := int(p.pix[0])
	box := p.trim(func(darkest, lightest int) bool { return max(lightest-colour, colour-darkest) <= plainLevels })
	if box.Size() == image.Pt(p.w, p.h) {
		return nil
	}
	between := func(first, end int) interval { return interval{float32(first) / thumbSide, float32(end) / thumbSide} }
	guesses := []region{{between(box.Min.X, box.Max.X), between(box.Min.Y, box.Max.Y)}}

	// The picture may have a margin in the border's colour. Then the border is thinner than it
	// looks, and most likely the same on opposite sides.
	across, down := min(box.Min.X, p.w-box.Max.X), min(box.Min.Y, p.h-box.Max.Y)
	for _, most := range []int{3, 6, 10, thumbSide} {
		x, y := min(most, across), min(most, down)
		guesses = append(guesses, region{between(x, p.w-x), between(y, p.h-y)})
	}
	return guesses
}

// besideBar guesses where a picture lies if a caption bar was added above it, or else below it.
// The bar's edge may be invisible, so it tries each height up to which one colour fills most rows.
func (p grayImage) besideBar(above bool) (guesses []region) {
	rowAt := func(depth int) []uint8 {
		if above {
			return p.row(depth)
		}
		return p.row(p.h - 1 - depth)
	}
	colour := int(rowAt(0)[0])
	plainPixels := func(depth int) (n int) {
		for _, level := range rowAt(depth) {
			if abs(int(level)-colour) <= plainLevels {
				n++
			}
		}
		return n
	}

	// A bar ends with a row that has no text. Text may touch the edge, so one more step is tried.
	lastPlain := -1
	for depth := range maxBar {
		if plainPixels(depth) >= p.w*3/4 {
			lastPlain = depth
		}
	}
	for height := barStep; lastPlain >= 0 && height <= lastPlain+barStep; height += barStep {
		share := float32(height) / thumbSide
		rest := interval{0, 1 - share}
		if above {
			rest = interval{share, 1}
		}
		guesses = append(guesses, region{interval{0, 1}, rest})
	}
	return guesses
}

// beforeCrop guesses where the edges of a picture were if a twentieth of its width and height was cropped.
func beforeCrop() []region {
	const cut = cropShare
	early, late := interval{-cut, 1}, interval{0, 1 + cut}
	return []region{
		wholePicture().inset(-cut / 2),
		{early, early}, {late, late}, {early, late}, {late, early},
	}
}
