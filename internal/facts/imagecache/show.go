package imagecache

import (
	"context"

	"fedigate/internal/match/imagehash"
	"fedigate/internal/web/fetch"
)

// Show returns the image at a URL, for a moderator to look at. The image must decode within the Decoder's
// limits, so that a browser gets nothing but a real image. The caller must bound how many calls run at
// once.
func (c *Cache) Show(ctx context.Context, url string) ([]byte, error) {
	url, _ = imageURL(url) // the fetch client refuses other schemes
	var data []byte
	if isDataURL(url) {
		data, _ = dataOf(url) // the decoder refuses empty data
	} else {
		res, err := c.fetch.Do(ctx, fetch.Request{
			URL: url, Want: fetch.Any, MaxBytes: imagehash.MaxBytes, Timeout: fetchTimeout,
			Sniff: imagehash.Sniff,
		})
		if err != nil {
			return nil, err
		}
		data = res.Body
	}
	if _, err := c.decoder.Print(ctx, data, false); err != nil {
		return nil, err
	}
	return data, nil
}
