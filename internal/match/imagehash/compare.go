package imagehash

import (
	"math"
	"math/bits"
)

// The second check of a fingerprint lays its sketch over a region of a picture, moves the region until
// the two fit best, and then compares them block by block. Each block is judged against its own
// contrast, so pale text counts as much as a dark toolbar.
const (
	// minVisible is the share of a sketch that a crop has to leave.
	minVisible = 0.7
	// Below minFirstFit, a region is not worth moving. Below minFit, it is no copy.
	minFirstFit = 0.5
	minFit      = 0.7
	// A region is moved up to maxMoves times, until its fit changes by less than settledFit.
	maxMoves   = 8
	settledFit = 0.0003
	// If it then fits closely and yet is no copy, it is moved fineMoves more times.
	minCloseFit = 0.97
	fineMoves   = 4

	// A copy may have from minGain to maxGain times the contrast.
	minGain = 0.55
	maxGain = 1.6
	// maxShift is how many levels a block's mean may differ, beyond the change to the whole picture.
	maxShift = 40

	// A block's cells may differ by noiseLevels, and by noiseShare of the block's contrast on top.
	noiseLevels = 1.3
	noiseShare  = 0.09
	// A picture that is brighter by brighterLevels has lost some highlights, so its share is larger.
	// One more block may then differ for every blocksPerHighlight that agree.
	brighterLevels     = 4
	brighterShare      = 0.25
	blocksPerHighlight = 25
	// A block has detail if its levels deviate by detailLevels.
	detailLevels = 2

	// A picture with fewer than minDetail such blocks is simple, and so is one of plain stripes. Its
	// shades are all that tells it from others, so they may differ by simpleShift levels on average.
	minDetail    = 8
	simpleShift  = 5
	minSimpleFit = 0.9

	// One spot of 2x2 blocks may differ, if minDetailBesideSpot blocks with detail agree.
	minDetailBesideSpot = 20
)

// overlay is a fingerprint's sketch, laid over a region of a picture.
type overlay struct {
	known   fingerprint
	picture *sampler
	region  region

	sketch, seen  grid
	columns, rows cellRange // the cells that are inside the picture

	// fit is the correlation of sketch and seen. A level of the sketch, times gain and plus offset,
	// is the level to expect in the picture.
	fit, gain, offset float32
	isBrighter        bool
}

// lay starts the comparison of a fingerprint with a region.
func (o *overlay) lay(known fingerprint, picture *sampler, r region) {
	o.known, o.picture = known, picture
	known.sketch(&o.sketch)
	o.moveTo(r)
}

func (o *overlay) moveTo(r region) {
	o.region, o.columns, o.rows, o.fit = r, visibleCells(r.x), visibleCells(r.y), 0
	isTiny := min(absolute(r.x.to-r.x.from), r.y.to-r.y.from) < 0.5*minContent/thumbSide
	if isTiny || float32(o.columns.len()*o.rows.len()) < minVisible*gridCells {
		return
	}
	o.picture.sample(r, &o.seen)

	m := o.measure(o.columns, o.rows)
	if m.sketchVariance > 0 && m.seenVariance > 0 {
		o.fit = m.covariance / root(m.sketchVariance*m.seenVariance)
		o.gain = m.covariance / m.sketchVariance
		o.offset = m.seenMean - o.gain*m.sketchMean
		o.isBrighter = m.seenMean-m.sketchMean >= brighterLevels
	}
}

// statistics describes some cells of an overlay.
type statistics struct {
	sketchMean, seenMean                     float32
	sketchVariance, seenVariance, covariance float32
}

func (o *overlay) measure(columns, rows cellRange) statistics {
	// Levels are counted from those of the first cell, so that rounding does not swamp faint detail.
	corner := rows.first*gridSide + columns.first
	baseA, baseB := o.sketch[corner], o.seen[corner]
	var sumA, sumB, sumAA, sumBB, sumAB float32
	for y := rows.first; y < rows.end; y++ {
		for i := y*gridSide + columns.first; i < y*gridSide+columns.end; i++ {
			a, b := o.sketch[i]-baseA, o.seen[i]-baseB
			sumA, sumB = sumA+a, sumB+b
			sumAA, sumBB, sumAB = sumAA+a*a, sumBB+b*b, sumAB+a*b
		}
	}
	n := float32(columns.len() * rows.len())
	meanA, meanB := sumA/n, sumB/n
	return statistics{
		sketchMean: baseA + meanA, seenMean: baseB + meanB,
		sketchVariance: max(0, sumAA/n-meanA*meanA), seenVariance: max(0, sumBB/n-meanB*meanB),
		covariance: sumAB/n - meanA*meanB,
	}
}

// match reports whether the picture is a copy, and the percentage of blocks that agree.
// Only with tryHard is the region also moved finely.
func (o *overlay) match(tryHard bool) (similarity float64, ok bool) {
	// Most copies fit at once. Moving would only draw the region toward a spot that was painted over.
	similarity, ok = o.judge()
	if ok {
		return similarity, true
	}
	for move := 0; move < maxMoves && o.fit >= minFirstFit; move++ {
		before := o.fit
		o.move()
		if absolute(o.fit-before) < settledFit {
			break
		}
	}
	similarity, ok = o.judge()
	if ok || !tryHard || o.fit < minCloseFit {
		return similarity, ok
	}
	o.moveFinely()
	return o.judge()
}

// moveFinely undoes the pull of the sketch's rounding, which can leave sharp edges a little out of
// place. Before each move, every cell of the sketch takes the level nearest to the picture's that it
// may have been rounded from.
func (o *overlay) moveFinely() {
	stored := o.sketch
	for move := 0; move < fineMoves && o.fit >= minFit; move++ {
		for i, level := range stored {
			rounding := o.known.levelStep(blockOf(i)) / 2
			seen := (o.seen[i] - o.offset) / o.gain
			switch {
			case seen < level-rounding:
				o.sketch[i] = level - rounding
			case seen > level+rounding:
				o.sketch[i] = level + rounding
			default:
				o.sketch[i] = seen
			}
		}
		o.move()
	}
	o.sketch = stored
	o.moveTo(o.region)
}

// move shifts and stretches the region toward a better fit, by one step of the method of Lucas and
// Kanade.
func (o *overlay) move() {
	var across, down lineFit
	for y := o.rows.first + 1; y < o.rows.end-1; y++ {
		for x := o.columns.first + 1; x < o.columns.end-1; x++ {
			i := y*gridSide + x
			missing := o.gain*o.sketch[i] + o.offset - o.seen[i]
			across.add((float32(x)+0.5)/gridSide, (o.seen[i+1]-o.seen[i-1])/2, missing)
			down.add((float32(y)+0.5)/gridSide, (o.seen[i+gridSide]-o.seen[i-gridSide])/2, missing)
		}
	}
	left, right := across.solve()
	top, bottom := down.solve()
	o.moveTo(o.region.part(region{
		interval{left / gridSide, 1 + right/gridSide},
		interval{top / gridSide, 1 + bottom/gridSide},
	}))
}

// lineFit finds by least squares how far to move the two ends of an interval.
type lineFit struct{ firstFirst, firstLast, lastLast, firstMissing, lastMissing float32 }

// add takes a cell at a share of the way along the interval. Its level rises by slope for each cell
// that it moves, and should rise by missing.
func (l *lineFit) add(share, slope, missing float32) {
	first, last := slope*(1-share), slope*share
	l.firstFirst += first * first
	l.firstLast += first * last
	l.lastLast += last * last
	l.firstMissing += first * missing
	l.lastMissing += last * missing
}

func (l *lineFit) solve() (first, last float32) {
	// Slopes between cells understate those of fine detail, so a full step would overshoot.
	const damping = 0.7
	// Stiffness keeps an end in place if the picture has no detail to hold it.
	stiffness := 10 + (l.firstFirst+l.lastLast)/200
	a, b, c := l.firstFirst+stiffness, l.firstLast, l.lastLast+stiffness
	scale := damping / (a*c - b*b)
	first, last = scale*(c*l.firstMissing-b*l.lastMissing), scale*(a*l.lastMissing-b*l.firstMissing)
	return max(-1, min(1, first)), max(-1, min(1, last))
}

// judge compares the blocks where the region now lies.
func (o *overlay) judge() (similarity float64, ok bool) {
	if o.fit < minFit || o.gain < minGain || o.gain > maxGain {
		return 0, false
	}
	var differs [blockCount]bool
	differing, agreeing := 0, 0
	for block := range blockCount {
		agrees, hasDetail := o.compareBlock(block)
		if !agrees {
			differs[block] = true
			differing++
		} else if hasDetail {
			agreeing++
		}
	}

	isSimple := agreeing < minDetail || bits.OnesCount64(o.known.key(contentKey)) < minPerceptualBits
	if isSimple && !o.hasSameShades() {
		return 0, false
	}

	allowed := 0
	if agreeing >= minDetailBesideSpot {
		allowed = largestSpot(&differs)
	}
	if o.isBrighter {
		allowed += agreeing / blocksPerHighlight
	}
	return percentEqual(differing, blockCount), differing <= allowed
}

// hasSameShades reports whether the picture has the levels of the sketch, with no change of contrast.
func (o *overlay) hasSameShades() bool {
	var sum float32
	for y := o.rows.first; y < o.rows.end; y++ {
		for x := o.columns.first; x < o.columns.end; x++ {
			rounding := o.known.levelStep(blockOf(y*gridSide+x)) / 2
			sum += max(0, absolute(o.seen[y*gridSide+x]-o.sketch[y*gridSide+x])-rounding)
		}
	}
	return o.fit >= minSimpleFit && sum <= simpleShift*float32(o.columns.len()*o.rows.len())
}

// compareBlock reports whether a block shows the same in the sketch and in the picture.
func (o *overlay) compareBlock(block int) (agrees, hasDetail bool) {
	left, top := block%blocksPerSide*blockSide, block/blocksPerSide*blockSide
	columns := cellRange{max(left, o.columns.first), min(left+blockSide, o.columns.end)}
	rows := cellRange{max(top, o.rows.first), min(top+blockSide, o.rows.end)}
	cells := columns.len() * rows.len()
	if cells < blockSide {
		return true, false // it was cropped away
	}

	m := o.measure(columns, rows)
	expected := o.gain*m.sketchMean + o.offset
	if absolute(m.seenMean-expected) > maxShift {
		return false, false
	}
	// Brightening washes out the detail in what was nearly white.
	least := float32(minGain)
	if m.seenMean > 235 && m.seenMean > m.sketchMean+3 {
		least = 0
	}
	gain := max(least, min(maxGain, m.covariance/max(m.sketchVariance, 0.01)))

	rounding := gain * o.known.levelStep(block) / 2
	var squares float32
	for y := rows.first; y < rows.end; y++ {
		for i := y*gridSide + columns.first; i < y*gridSide+columns.end; i++ {
			excess := absolute(o.seen[i]-m.seenMean-gain*(o.sketch[i]-m.sketchMean)) - rounding
			if excess > 0 {
				squares += excess * excess
			}
		}
	}
	contrast, share := root(m.seenVariance), float32(noiseShare)
	if o.isBrighter {
		share = brighterShare
	}
	return root(squares/float32(cells)) <= noiseLevels+share*contrast, contrast >= detailLevels
}

// largestSpot returns the most blocks that differ in any square of 2x2.
func largestSpot(differs *[blockCount]bool) (most int) {
	for y := range blocksPerSide - 1 {
		for x := range blocksPerSide - 1 {
			n := 0
			for _, step := range [...]int{0, 1, blocksPerSide, blocksPerSide + 1} {
				if differs[y*blocksPerSide+x+step] {
					n++
				}
			}
			most = max(most, n)
		}
	}
	return most
}

func root(x float32) float32     { return float32(math.Sqrt(float64(x))) }
func absolute(x float32) float32 { return math.Float32frombits(math.Float32bits(x) &^ (1 << 31)) }
