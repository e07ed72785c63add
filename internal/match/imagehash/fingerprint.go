package imagehash

import (
	"encoding/binary"
	"image"
	"math"
	"slices"
)

// A fingerprint is fedigate's own hash. It has two keys of 64 bits, by which it is found among many,
// and a sketch of the picture, with which a match is checked. Its bytes are:
//
//	16   the key of the whole picture, and the key of its content (see grayImage.content)
//	4    the content's left, right, top and bottom, in 256ths
//	2    the picture's shape: 2048 times the binary logarithm of width over height
//	128  the darkest and lightest level in each of the sketch's 8x8 blocks
//	256  two bits for each of the 4x4 cells of each block: its level between those two
//
// Users keep fingerprints in lists, so a change to what these bytes mean needs a new prefix.
type fingerprint string

const (
	contentOffset    = 16
	shapeOffset      = contentOffset + 4
	rangesOffset     = shapeOffset + 2
	cellsOffset      = rangesOffset + 2*blockCount
	fingerprintBytes = cellsOffset + gridCells/4

	shapeScale = 2048

	blockSide     = 4
	blocksPerSide = gridSide / blockSide
	blockCount    = blocksPerSide * blocksPerSide
	// cellLevels is how many levels the two bits of a cell tell apart.
	cellLevels = 4

	keyWaves = 8
)

// The keys of a fingerprint.
const (
	wholeKey = iota
	contentKey
	keyCount
)

// guess is a region of a picture that may be a known picture, or the content of one.
type guess struct {
	key    uint64
	region region
	kind   guessKind
	// distance is how many bits of a fingerprint's key may differ.
	distance uint8
}

// A look-up within farKeys costs six times as much as one within nearKeys, so few guesses get it.
const (
	nearKeys = 7
	farKeys  = 10
)

type guessKind uint8

const (
	guessWhole guessKind = iota
	// guessBesideBar is the whole of a picture too, but its height is only rough.
	guessBesideBar
	guessContent
)

// keyKind returns which key of a fingerprint the guess is compared with.
func (g guess) keyKind() int {
	if g.kind == guessContent {
		return contentKey
	}
	return wholeKey
}

// addFingerprint works out the view's fingerprint, and its guesses: the whole picture and its content,
// each also mirrored. With disguises, it also guesses at a crop, a border and a caption bar.
func (v *view) addFingerprint(disguises bool) {
	s, waves := newSampler(v.thumb), newCosines(gridSide, 0, keyWaves)
	var cells grid
	add := func(r region, kind guessKind, distance uint8) uint64 {
		s.sample(r, &cells)
		spectrum := waves.transform(cells[:])
		key := keyOf(spectrum)
		if !slices.ContainsFunc(v.guesses, func(g guess) bool { return g.region == r && g.kind == kind }) {
			v.guesses = append(v.guesses,
				guess{key, r, kind, distance}, guess{keyOf(waves.mirror(spectrum)), r.mirrored(), kind, nearKeys})
		}
		return key
	}

	content := v.thumb.content()
	var keys [keyCount]uint64
	keys[wholeKey] = add(wholePicture(), guessWhole, farKeys)
	keys[contentKey] = add(content, guessContent, farKeys) // this leaves the content in cells
	v.fingerprint = newFingerprint(keys, content, v.size, &cells)
	if !disguises {
		return
	}

	add(content.inset(-cropShare/2), guessContent, nearKeys)
	add(wholePicture().inset(-cropShare), guessWhole, farKeys)
	for _, r := range beforeCrop() {
		add(r, guessWhole, nearKeys)
	}
	for _, r := range v.thumb.insideBorder() {
		add(r, guessWhole, nearKeys)
		add(r, guessContent, nearKeys) // a border can change how much is trimmed inside it
	}
	for _, r := range slices.Concat(v.thumb.besideBar(true), v.thumb.besideBar(false)) {
		add(r, guessBesideBar, nearKeys)
	}
}

// keyOf lays out its bits like a perceptual hash, so that a retouched hash can stand in for a key.
func keyOf(spectrum []float32) (key uint64) {
	median := lowerMedian(spectrum)
	for _, strength := range spectrum {
		key <<= 1
		// In a symmetric picture half of the strengths are 0, and rounding must not decide their bits.
		if strength > median+keyNoise {
			key |= 1
		}
	}
	return key
}

// keyNoise is the strength of a wave that is a tenth of a grey level high.
const keyNoise = 0.1 * gridCells / 4

func newFingerprint(keys [keyCount]uint64, content region, size image.Point, cells *grid) fingerprint {
	b := make([]byte, fingerprintBytes)
	for i, key := range keys {
		binary.BigEndian.PutUint64(b[8*i:], key)
	}
	for i, edge := range []float32{content.x.from, content.x.to, content.y.from, content.y.to} {
		b[contentOffset+i] = uint8(edge * 256)
	}
	shape := math.Round(shapeScale * math.Log2(float64(size.X)/float64(size.Y)))
	binary.BigEndian.PutUint16(b[shapeOffset:], uint16(int16(shape)))

	for block := range blockCount {
		darkest, lightest := float32(255), float32(0)
		for i := range blockSide * blockSide {
			level := cells[cellOf(block, i)]
			darkest, lightest = min(darkest, level), max(lightest, level)
		}
		low, high := uint8(max(0, darkest)+0.5), uint8(min(255, lightest)+0.5)
		b[rangesOffset+2*block], b[rangesOffset+2*block+1] = low, high

		for i := range blockSide * blockSide {
			cell := cellOf(block, i)
			step := int((cells[cell] - float32(low)) * cellLevels / max(1, float32(high)-float32(low)))
			b[cellsOffset+cell/4] |= uint8(max(0, min(cellLevels-1, step))) << (cell % 4 * 2)
		}
	}
	return fingerprint(b)
}

// cellOf returns where cell i of a block is in a grid.
func cellOf(block, i int) int {
	return (block/blocksPerSide*blockSide+i/blockSide)*gridSide + block%blocksPerSide*blockSide + i%blockSide
}

// blockOf returns the block that a cell of a grid is in.
func blockOf(cell int) int {
	return cell/gridSide/blockSide*blocksPerSide + cell%gridSide/blockSide
}

func (f fingerprint) key(which int) uint64 { return binary.BigEndian.Uint64([]byte(f[8*which:][:8])) }

func (f fingerprint) content() region {
	edge := func(i int) float32 { return float32(f[contentOffset+i]) / 256 }
	return region{interval{edge(0), edge(1)}, interval{edge(2), edge(3)}}
}

// shape returns the picture's width divided by its height.
func (f fingerprint) shape() float32 {
	logarithm := int16(binary.BigEndian.Uint16([]byte(f[shapeOffset:][:2])))
	return float32(math.Exp2(float64(logarithm) / shapeScale))
}

// levelStep returns the distance between the levels that the cells of a block can have.
func (f fingerprint) levelStep(block int) float32 {
	return (float32(f[rangesOffset+2*block+1]) - float32(f[rangesOffset+2*block])) / cellLevels
}

// sketch fills g with the content as it was stored. Each cell is right to within half a levelStep.
func (f fingerprint) sketch(g *grid) {
	for block := range blockCount {
		step := f.levelStep(block)
		lowest := float32(f[rangesOffset+2*block]) + step/2
		for row := range blockSide {
			first := cellOf(block, row*blockSide)
			packed := f[cellsOffset+first/4]
			for i := range blockSide {
				g[first+i] = lowest + step*float32(packed>>(2*i)&3)
			}
		}
	}
}

// isWellFormed reports whether f can have come from newFingerprint.
func (f fingerprint) isWellFormed() bool {
	if len(f) != fingerprintBytes {
		return false
	}
	for block := range blockCount {
		if f.levelStep(block) < 0 {
			return false
		}
	}
	c := f.content()
	return min(c.x.to-c.x.from, c.y.to-c.y.from)*thumbSide >= minContent
}

// roughDistance returns the mean difference between the blocks' darkest and lightest levels.
func (f fingerprint) roughDistance(other fingerprint) float32 {
	sum := 0
	for i := rangesOffset; i < cellsOffset; i++ {
		sum += abs(int(f[i]) - int(other[i]))
	}
	return float32(sum) / (cellsOffset - rangesOffset)
}
