package imagehash

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/makiuchi-d/gozxing"
	"github.com/makiuchi-d/gozxing/qrcode/decoder"
	"github.com/makiuchi-d/gozxing/qrcode/detector"

	"fedigate/internal/base/panics"
)

// The search is bounded by counts, so a picture gives the same answer on a busy
// machine. gozxing's own search is cubic in the finder patterns that it sees.
const (
	maxQRPixels  = 16_000_000 // at one scale; a larger picture is halved first
	maxQRScanned = 48_000_000 // over all the scales and views of one image
	maxQRFinders = 2000       // candidates in one pass
	maxQRCorners = 48         // the best of them, which are tried in threes
	maxQRTries   = 48         // decodes in one pass
	maxQRCodes   = 16
	minQRSide    = 200 // a picture is not halved below this
)

// qrScanner gathers the texts of the QR codes (ISO/IEC 18004) in one image.
type qrScanner struct {
	texts   []string
	scanned int
}

// scan tries ever smaller scales: a small code needs every pixel, while a large one
// reads better with its grain or dots averaged away.
func (s *qrScanner) scan(ctx context.Context, img grayImage) {
	for ctx.Err() == nil {
		n := len(img.pix)
		if n <= maxQRPixels && s.scanned+n <= maxQRScanned {
			s.scanned += n
			s.scanScale(ctx, img)
		}
		if min(img.w, img.h) < 2*minQRSide {
			return
		}
		img = img.resize(img.w/2, img.h/2)
	}
}

// scanScale looks for dark codes on light, and for light codes on dark.
func (s *qrScanner) scanScale(ctx context.Context, img grayImage) {
	levels, err := gozxing.NewPlanarYUVLuminanceSource(img.pix, img.w, img.h, 0, 0, img.w, img.h, false)
	if err != nil {
		return
	}
	for _, polarity := range []gozxing.LuminanceSource{levels, levels.Invert()} {
		if matrix, err := gozxing.NewHybridBinarizer(polarity).GetBlackMatrix(); err == nil {
			s.decode(ctx, matrix, finderPatterns(ctx, matrix))
		}
	}
}

// finderPatterns returns the likeliest of the squares that mark three corners of a
// code. A line through one crosses dark and light in the ratio 1:1:3:1:1.
func finderPatterns(ctx context.Context, matrix *gozxing.BitMatrix) []*detector.FinderPattern {
	finder := detector.NewFinderPatternFinder(matrix, nil)
	width, row := matrix.GetWidth(), gozxing.NewBitArray(matrix.GetWidth())
	for y := 0; y < matrix.GetHeight() && len(finder.GetPossibleCenters()) < maxQRFinders && ctx.Err() == nil; y += 2 {
		row = matrix.GetRow(y, row)
		var runs [5]int
		for x := 0; x < width; {
			start := row.GetNextSet(x)
			end := row.GetNextUnset(start)
			runs = [5]int{runs[2], runs[3], runs[4], start - x, end - start}
			x = end
			if detector.FinderPatternFinder_foundPatternCross(runs[:]) {
				finder.HandlePossibleCenter(runs[:], y, end)
			}
		}
	}
	found := finder.GetPossibleCenters()
	slices.SortStableFunc(found, func(a, b *detector.FinderPattern) int { return b.GetCount() - a.GetCount() })
	return found[:min(len(found), maxQRCorners)]
}

// corners is three finder patterns that may belong to one code.
type corners struct {
	at [3]*detector.FinderPattern // bottom left, top left, top right
	// distortion is 0 for a small square with modules of one size. The lowest is tried first.
	distortion float64
}

// newCorners orders three finder patterns, and reports whether they could be the corners of a code.
func newCorners(a, b, c *detector.FinderPattern) (corners, bool) {
	const maxDistortion, minModules, maxModules = 0.5, 10, 190
	bottomLeft, topLeft, topRight := gozxing.ResultPoint_OrderBestPatterns(a, b, c)
	left := gozxing.ResultPoint_Distance(topLeft, bottomLeft)
	top := gozxing.ResultPoint_Distance(topLeft, topRight)
	diagonal := gozxing.ResultPoint_Distance(bottomLeft, topRight)
	smallest := min(a.GetEstimatedModuleSize(), b.GetEstimatedModuleSize(), c.GetEstimatedModuleSize())
	largest := max(a.GetEstimatedModuleSize(), b.GetEstimatedModuleSize(), c.GetEstimatedModuleSize())
	modules := (left + top) / (smallest + largest)

	unequalSides := math.Abs(left-top) / max(left, top)
	wrongAngle := math.Abs(diagonal/math.Hypot(left, top) - 1)
	distortion := unequalSides + wrongAngle + 1 - smallest/largest
	return corners{
		at: [3]*detector.FinderPattern{
			bottomLeft.(*detector.FinderPattern),
			topLeft.(*detector.FinderPattern),
			topRight.(*detector.FinderPattern),
		},
		distortion: distortion + modules/maxModules,
	}, distortion < maxDistortion && modules >= minModules && modules <= maxModules
}

// decode tries the likeliest sets of three finder patterns, and keeps the text of each code that it
// can read.
func (s *qrScanner) decode(ctx context.Context, matrix *gozxing.BitMatrix, found []*detector.FinderPattern) {
	var likely []corners
	for i, a := range found {
		for j, b := range found[:i] {
			for _, c := range found[:j] {
				if three, ok := newCorners(a, b, c); ok {
					likely = append(likely, three)
				}
			}
		}
	}
	slices.SortStableFunc(likely, func(a, b corners) int { return cmp.Compare(a.distortion, b.distortion) })

	used, tries := map[*detector.FinderPattern]bool{}, 0
	for _, three := range likely {
		if used[three.at[0]] || used[three.at[1]] || used[three.at[2]] {
			continue
		}
		tries++
		if tries > maxQRTries || len(s.texts) == maxQRCodes || ctx.Err() != nil {
			return
		}
		if text, ok := three.read(matrix); ok {
			used[three.at[0]], used[three.at[1]], used[three.at[2]] = true, true, true
			if !slices.Contains(s.texts, text) {
				s.texts = append(s.texts, text)
			}
		}
	}
}

// read decodes the code between the corners.
func (c corners) read(matrix *gozxing.BitMatrix) (text string, ok bool) {
	// If the reader panics on a code, the picture must still get its hashes.
	bug := panics.Catch(func() { text, ok = c.decode(matrix) })
	return text, ok && bug == nil
}

func (c corners) decode(matrix *gozxing.BitMatrix) (text string, ok bool) {
	grid, err := detector.NewDetector(matrix).ProcessFinderPatternInfo(detector.NewFinderPatternInfo(c.at[0], c.at[1], c.at[2]))
	if err != nil {
		return "", false
	}
	result, err := decoder.NewDecoder().Decode(grid.GetBits(), nil)
	if err != nil {
		return "", false
	}
	return result.GetText(), true
}
