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
	// maxPictures bounds those of one item, and maxShowing those in memory at once.
	maxPictures = 20
	maxShowing  = 2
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

// picture fetches one of a held item's pictures. It takes a number, never a URL, so that
// it fetches nothing that is not in the queue.
func (c *Console) picture(ctx context.Context, v *visit) error {
	d, err := c.detail(ctx, v)
	if err != nil {
		return err
	}
	urls := picturesOf(d)
	n, err := strconv.Atoi(v.r.PathValue("n"))
	if err != nil || n < 0 || n >= len(urls) {
		return notFound("The item has no such picture.")
	}
	if err := c.showing.Acquire(ctx, 1); err != nil {
		return err
	}
	defer c.showing.Release(1)
	data, err := c.src.Pictures.Show(ctx, urls[n])
	if err != nil {
		return errorPage{http.StatusBadGateway, "This picture cannot be shown", sentence(err.Error())}
	}
	v.w.Header().Set("Content-Type", imagehash.MediaType(data))
	v.w.Header().Set("Content-Security-Policy", "default-src 'none'; frame-ancestors 'none'; sandbox")
	_, _ = v.w.Write(data) // the browser has left
	return nil
}
