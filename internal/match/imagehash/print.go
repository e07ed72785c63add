package imagehash

import (
	"bytes"
	"image"
	"slices"

	"github.com/corona10/goimagehash"
)

const (
	// hashSide is what a picture is shrunk to before goimagehash shrinks it further.
	hashSide = 256
	// thumbSide is the width and height of the thumbnail that is kept.
	thumbSide = 128

	// A view is flat unless flatCells of its thumbnail lie more than flatLevels of
	// grey from the median. One word on a page has more; a speck or grain has not.
	flatCells  = 12
	flatLevels = 10

	// disguisedViews is how many views are searched for a cropped, framed or captioned picture. That
	// covers a still picture on both backgrounds, and keeps the look-up of an animation quick.
	disguisedViews = 2
)

// Print is all that is kept of one image. It is immutable.
type Print struct {
	views     []view   // none is flat
	retouched []uint64 // perceptual hashes of the first view, each with one spot painted over
	automod   uint64
	qr        []string
}

// view is one way in which an image can appear.
type view struct {
	bits  [kindCount]uint64
	size  image.Point // of the original
	thumb grayImage

	fingerprint fingerprint
	guesses     []guess
	pdq         []pdqHash // of the view and its mirror image; none if it has too little detail
}

// Hash returns the fingerprint of the first view. For a flat image it returns a hash that matches nothing.
func (p *Print) Hash() Hash {
	if p.Flat() {
		return Hash{}
	}
	return p.views[0].fingerprint.hash()
}

// Hashes returns the fingerprint of every view, Hash first. A reference picture
// needs them all to match a copy laid on white, or a still of a later frame.
func (p *Print) Hashes() []Hash {
	return p.eachView(func(v view) Hash { return v.fingerprint.hash() })
}

// Perceptual returns the "p:" hash of the first view.
func (p *Print) Perceptual() Hash {
	bits, _ := p.Bits()
	return Hash{kind: perceptual, bits: bits}
}

// PerceptualHashes returns the "p:" hash of every view.
func (p *Print) PerceptualHashes() []Hash {
	return p.eachView(func(v view) Hash { return Hash{kind: perceptual, bits: v.bits[perceptual]} })
}

func (p *Print) eachView(hashOf func(view) Hash) (hashes []Hash) {
	for _, v := range p.views {
		if h := hashOf(v); !slices.Contains(hashes, h) {
			hashes = append(hashes, h)
		}
	}
	return hashes
}

// PDQ returns the PDQ hash of the first view, or false if that has too little detail for one.
func (p *Print) PDQ() (Hash, bool) {
	if p.Flat() || p.views[0].pdq == nil {
		return Hash{}, false
	}
	return p.views[0].pdq[0].hash(), true
}

// Keys returns the keys to look under in an index of fingerprints, likeliest first. If p matches a
// fingerprint, then one of these is near one of the fingerprint's Keys, nearly always within 7 bits.
func (p *Print) Keys() (keys []uint64) {
	for _, v := range p.views {
		for _, g := range v.guesses {
			keys = append(keys, g.key)
		}
	}
	return keys
}

// Automod returns the hash that LemmyAutomod computes.
func (p *Print) Automod() Hash { return Hash{kind: automod, bits: p.automod} }

// Flat reports whether the image shows next to nothing, and so matches no hash.
func (p *Print) Flat() bool { return len(p.views) == 0 }

// QR returns the texts of the QR codes in the image, if they were asked for.
func (p *Print) QR() []string { return slices.Clone(p.qr) }

// Bits returns the bits of Perceptual, or false for a flat image.
func (p *Print) Bits() (uint64, bool) {
	if p.Flat() {
		return 0, false
	}
	return p.views[0].bits[perceptual], true
}

// Size estimates the bytes that p holds.
func (p *Print) Size() int {
	const overhead = 96
	const guessBytes = 32
	size := 2 * overhead
	for _, v := range p.views {
		size += 3*overhead + len(v.thumb.pix) + len(v.fingerprint) + cap(v.guesses)*guessBytes
	}
	for _, text := range p.qr {
		size += overhead + len(text)
	}
	return size
}

// addView keeps a view, unless it is flat or known already.
func (p *Print) addView(small grayImage, pdq []pdqHash, size image.Point, automodBits uint64) (err error) {
	v := view{size: size, pdq: pdq, thumb: small.resize(thumbSide, thumbSide)}
	known := func(old view) bool { return bytes.Equal(old.thumb.pix, v.thumb.pix) }
	if v.thumb.isFlat() || slices.ContainsFunc(p.views, known) {
		return nil
	}

	v.bits[automod] = automodBits
	for k, hash := range [...]func(image.Image) (*goimagehash.ImageHash, error){
		perceptual: goimagehash.PerceptionHash,
		average:    goimagehash.AverageHash,
		difference: goimagehash.DifferenceHash,
	} {
		h, err := hash(small.asImage())
		if err != nil {
			return err
		}
		v.bits[k] = h.GetHash()
	}
	if (Hash{kind: perceptual, bits: v.bits[perceptual]}).isFlat() {
		return nil
	}

	v.addFingerprint(len(p.views) < disguisedViews)
	if len(p.views) == 0 {
		p.retouched, err = retouchedHashes(small, v.bits[perceptual])
		for _, key := range p.retouched {
			v.guesses = append(v.guesses, guess{key: key, region: wholePicture(), distance: nearKeys})
		}
	}
	p.views = append(p.views, v)
	return err
}

// isFlat reports whether nearly all pixels are close to the median level.
func (p grayImage) isFlat() bool {
	var counts [256]int
	for _, level := range p.pix {
		counts[level]++
	}

	median := 0
	for below := counts[0]; below*2 < len(p.pix); below += counts[median] {
		median++
	}

	apart := 0
	for level, n := range counts {
		if abs(level-median) > flatLevels {
			apart += n
		}
	}
	return apart < flatCells
}

func abs(n int) int { return max(n, -n) }
