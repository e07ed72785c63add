package policy

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"fedigate/inspect"
)

// maxTextPictures limits the pictures of one item that are read. Misskey shows 16 attachments.
const maxTextPictures = 16

// pictureTexts returns the text in each picture. It leaves out emoji, because a post can have dozens,
// and reading a picture is slow.
func (s *subject) pictureTexts() value {
	v := value{texts: []string{}}
	images := slices.Clone(s.event.Content.Images)
	images = slices.DeleteFunc(images, func(image inspect.Image) bool { return image.Role == inspect.RoleEmoji })
	if len(images) == 0 {
		return v
	}
	source := s.facts.Gate.PictureTexts
	if source == nil {
		return unknown(errNoSource.Error())
	}
	if len(images) > maxTextPictures {
		v.partial = fmt.Sprintf("only the first %d of %d images were read", maxTextPictures, len(images))
		slices.SortStableFunc(images, func(a, b inspect.Image) int { return cmp.Compare(imagePriority(a), imagePriority(b)) })
		images = images[:maxTextPictures]
	}

	// With a cancelled context, Text starts the work and returns at once.
	cancelled, cancel := context.WithCancel(s.ctx)
	cancel()
	for _, image := range images[1:] {
		_, _ = source.Text(cancelled, image.URL)
	}

	for _, image := range images {
		text, err := source.Text(s.ctx, image.URL)
		s.noteFailure(err)
		if err != nil {
			v.partial = "an image could not be read: " + err.Error()
		} else if text != "" {
			v.texts = append(v.texts, text)
		}
	}
	return v
}
