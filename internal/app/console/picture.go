package console

import (
	"context"
	"net/http"
	"slices"
	"strconv"

	"fedigate/internal/match/imagehash"
	"fedigate/internal/moderation/held"
)

const (
	// maxPictures bounds the pictures shown for one item.
	maxPictures = 20
	// maxConcurrentPictures bounds the pictures that are in memory at once.
	maxConcurrentPictures = 2
)

func picturesOf(d held.Detail) (urls []string) {
	for _, version := range d.Versions {
		for _, url := range version.Pictures {
			if len(urls) < maxPictures && !slices.Contains(urls, url) {
				urls = append(urls, url)
			}
		}
	}
	return urls
}

// servePicture serves one of a held item's pictures.
func (c *Console) servePicture(ctx context.Context, req *request) error {
	d, err := c.heldDetail(ctx, req)
	if err != nil {
		return err
	}
	return c.servePictureFrom(ctx, req, picturesOf(d))
}

// servePictureFrom fetches and serves one of urls. The request gives an index and never a URL,
// so that it cannot make the gate fetch anything else.
func (c *Console) servePictureFrom(ctx context.Context, req *request, urls []string) error {
	n, err := strconv.Atoi(req.r.PathValue("n"))
	if err != nil || n < 0 || n >= len(urls) {
		return notFound("The item has no such picture.")
	}
	if err := c.pictureSlots.Acquire(ctx, 1); err != nil {
		return err
	}
	defer c.pictureSlots.Release(1)
	data, err := c.deps.Pictures.Show(ctx, urls[n])
	if err != nil {
		return newErrorPage(http.StatusBadGateway, "This picture cannot be shown", asSentence(err.Error()))
	}

	req.w.Header().Set("Content-Type", imagehash.MediaType(data))
	req.w.Header().Set("Content-Security-Policy", "default-src 'none'; frame-ancestors 'none'; sandbox")
	_, _ = req.w.Write(data) // an error means that the browser has gone
	return nil
}
