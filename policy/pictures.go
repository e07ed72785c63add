package policy

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"fedigate/inspect"
	"fedigate/internal/match/imagehash"
)

// maxPictures limits the downloads for one item. Misskey shows 16 attachments.
const maxPictures = 32

// imageCache holds the images that were fetched for one item.
type imageCache struct {
	byURL map[string]fetchedImage
	// withQR is set if any rule may ask for QR codes. They are then read at the first
	// download, so that no image is fetched twice.
	withQR bool
}

// fetchedImage is the result of fetching one image.
type fetchedImage struct {
	inspect.Image
	// print is the fingerprint. It is nil if the URL does not lead to a picture.
	print *imagehash.Print
	err   error
}

// eachPicture fetches images in parallel, and visits those that are pictures until
// visit returns false. It returns why some could not be examined, or "".
func (s *subject) eachPicture(images []inspect.Image, visit func(fetchedImage) bool) (partial string) {
	if len(images) == 0 {
		return ""
	}
	if s.facts.Gate.Pictures == nil {
		return errNoSource.Error()
	}
	if len(images) > maxPictures {
		partial = fmt.Sprintf("only the first %d of %d images were examined", maxPictures, len(images))
		// A sender must not be able to hide an attachment behind many emoji.
		images = slices.Clone(images)
		slices.SortStableFunc(images, func(a, b inspect.Image) int { return cmp.Compare(imagePriority(a), imagePriority(b)) })
		images = images[:maxPictures]
	}
	if s.images.byURL == nil {
		s.images.byURL = map[string]fetchedImage{}
	}

	// With a cancelled context, Print starts the download and returns at once.
	cancelled, cancel := context.WithCancel(s.ctx)
	cancel()
	for _, image := range images[1:] {
		if _, done := s.images.byURL[image.URL]; !done {
			_, _ = s.facts.Gate.Pictures.Print(cancelled, image.URL, s.images.withQR)
		}
	}

	for _, image := range images {
		p := s.fetchImage(image)
		if p.err != nil {
			partial = "an image could not be examined: " + p.err.Error()
		} else if p.print != nil && !visit(p) {
			break
		}
	}
	return partial
}

// imagePriority orders images for download, lowest first.
func imagePriority(image inspect.Image) int {
	return slices.Index([]inspect.ImageRole{inspect.RoleLink, inspect.RoleProfile, inspect.RoleMedia, inspect.RoleEmoji}, image.Role)
}

func (s *subject) fetchImage(image inspect.Image) fetchedImage {
	p, done := s.images.byURL[image.URL]
	if !done {
		p.print, p.err = s.facts.Gate.Pictures.Print(s.ctx, image.URL, s.images.withQR)
		s.noteFailure(p.err)
		s.images.byURL[image.URL] = p
	}
	p.Image = image
	return p
}

func (s *subject) qrCodes() value {
	var v value
	v.partial = s.eachPicture(s.event.Content.Images, func(p fetchedImage) bool {
		v.texts = append(v.texts, p.print.QR()...)
		return true
	})
	if v.texts == nil {
		v.texts = []string{}
	}
	return v
}

// ownPictures returns the pictures that the author chose to post, other than flat ones.
func (s *subject) ownPictures() []*imagehash.Print {
	var prints []*imagehash.Print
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
	s.eachPicture(media, func(p fetchedImage) bool {
		if !p.print.Flat() {
			prints = append(prints, p.print)
		}
		return true
	})
	return prints
}
