package policy

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"fedigate/inspect"
	"fedigate/internal/match/imagehash"
)

// maxPictures bounds the downloads for one item. Misskey shows 16 attachments.
const maxPictures = 32

// printed is the outcome of fetching one image. Its print is nil for what is no picture.
type printed struct {
	inspect.Image
	print *imagehash.Print
	err   error
}

// eachPrint fetches images all at once, and visits the pictures among them until
// visit returns false. It returns why some could not be examined, or "".
func (s *subject) eachPrint(images []inspect.Image, visit func(printed) bool) (partial string) {
	if len(images) == 0 {
		return ""
	}
	if s.facts.Gate.Pictures == nil {
		return errNoSource.Error()
	}
	if len(images) > maxPictures {
		partial = fmt.Sprintf("only the first %d of %d images were examined", maxPictures, len(images))
		// Padding with emoji must not push an attachment out.
		images = slices.Clone(images)
		slices.SortStableFunc(images, func(a, b inspect.Image) int { return cmp.Compare(prominence(a), prominence(b)) })
		images = images[:maxPictures]
	}
	if s.prints == nil {
		s.prints = map[string]printed{}
	}
	ended, end := context.WithCancel(s.ctx)
	end()
	for _, image := range images[1:] {
		if _, done := s.prints[image.URL]; !done {
			_, _ = s.facts.Gate.Pictures.Print(ended, image.URL, s.withQR) // only starts it
		}
	}
	for _, image := range images {
		if p := s.print(image); p.err != nil {
			partial = "an image could not be examined: " + p.err.Error()
		} else if p.print != nil && !visit(p) {
			break
		}
	}
	return partial
}

func prominence(image inspect.Image) int {
	return slices.Index([]inspect.ImageRole{inspect.RoleLink, inspect.RoleProfile, inspect.RoleMedia, inspect.RoleEmoji}, image.Role)
}

func (s *subject) print(image inspect.Image) printed {
	p, done := s.prints[image.URL]
	if !done {
		p.print, p.err = s.facts.Gate.Pictures.Print(s.ctx, image.URL, s.withQR)
		s.noteFailure(p.err)
		s.prints[image.URL] = p
	}
	p.Image = image
	return p
}

func (s *subject) qrCodes() value {
	var v value
	v.partial = s.eachPrint(s.event.Content.Images, func(p printed) bool {
		v.texts = append(v.texts, p.print.QR()...)
		return true
	})
	if v.texts == nil {
		v.texts = []string{}
	}
	return v
}

// ownPictures returns the hashes of the pictures that the author chose to post.
func (s *subject) ownPictures() []uint64 {
	var hashes []uint64
	var links, media []inspect.Image
	for _, image := range s.event.Content.Images {
		switch image.Role {
		case inspect.RoleLink:
			links = append(links, image)
		case inspect.RoleMedia:
			media = append(media, image)
		default:
		}
	}
	// A link post's other picture is the thumbnail of the page, which everyone who
	// shares that page has in common.
	if len(links) > 0 {
		media = links
	}
	s.eachPrint(media, func(p printed) bool {
		if bits, ok := p.print.Bits(); ok {
			hashes = append(hashes, bits)
		}
		return true
	})
	return hashes
}
