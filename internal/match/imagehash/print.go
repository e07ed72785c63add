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
}

// Hash returns the perceptual hash of the first view that is not flat.
func (p *Print) Hash() Hash {
	bits, _ := p.Bits()
	return Hash{perceptual, bits}
}

// Hashes returns the perceptual hash of every view, Hash first. A reference picture
// needs them all to match a copy laid on white, or a still of a later frame.
func (p *Print) Hashes() []Hash {
	var hashes []Hash
	for _, v := range p.views {
		if h := (Hash{perceptual, v.bits[perceptual]}); !slices.Contains(hashes, h) {
			hashes = append(hashes, h)
		}
	}
	return hashes
}

// Automod returns the hash that LemmyAutomod computes.
func (p *Print) Automod() Hash { return Hash{automod, p.automod} }

// Flat reports whether the image shows next to nothing, and so matches no hash.
func (p *Print) Flat() bool { return len(p.views) == 0 }

// QR returns the texts of the QR codes in the image, if they were asked for.
func (p *Print) QR() []string { return slices.Clone(p.qr) }

// Bits returns the bits of Hash, or false for a flat image.
func (p *Print) Bits() (uint64, bool) {
	if p.Flat() {
		return 0, false
	}
	return p.views[0].bits[perceptual], true
}

// Size estimates the bytes that p holds.
func (p *Print) Size() int {
	const overhead = 96
	size := 2*overhead + len(p.views)*(overhead+thumbSide*thumbSide)
	for _, text := range p.qr {
		size += overhead + len(text)
	}
	return size
}

// addView keeps a view, unless it is flat or known already.
func (p *Print) addView(small grayImage, size image.Point, automodBits uint64) (err error) {
	v := view{size: size, thumb: small.resize(thumbSide, thumbSide)}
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
	if (Hash{perceptual, v.bits[perceptual]}).isFlat() {
		return nil
	}

	p.views = append(p.views, v)
	if len(p.views) == 1 {
		p.retouched, err = retouchedHashes(small, v.bits[perceptual])
	}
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
