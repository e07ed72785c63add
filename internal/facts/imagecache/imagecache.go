// Package imagecache fetches the images that posts refer to, and remembers their
// Prints and the text in them. The bytes of an image stay in memory, and only until it is decoded.
package imagecache

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"
	"time"

	"golang.org/x/sync/semaphore"

	"fedigate/internal/base/lookup"
	"fedigate/internal/base/memo"
	"fedigate/internal/base/tesseract"
	"fedigate/internal/match/imagehash"
	"fedigate/internal/web/fetch"
)

const (
	cacheBytes   = 32 << 20
	maxLoads     = 2048 // far more than can wait for one domain
	loadTimeout  = time.Minute
	fetchTimeout = 15 * time.Second

	// How long an outcome is kept. A server can change what is behind a URL.
	keepPrint     = 6 * time.Hour
	keepNoPicture = time.Hour
	keepRefusal   = 10 * time.Minute
	keepFailure   = 30 * time.Second

	// The size of a download is not known in advance, so each takes a slot as large as its limit. Most images
	// are small, so there are many small slots, and a slow host can fill only a few of them. An image that
	// turns out to be larger is fetched again in a large slot.
	smallBytes = 4 << 20
	smallSlots = 24
	largeSlots = 4
)

// Options sets up a Cache.
type Options struct {
	Fetch *fetch.Client
	Now   func() time.Time
	// TextLanguages has Tesseract's names of the languages that Text reads.
	TextLanguages []string
}

// Cache holds the Prints of images by their URLs. It is safe for concurrent use.
type Cache struct {
	fetch        *fetch.Client
	decoder      *imagehash.Decoder
	prints       *lookup.Cache[*imagehash.Print]
	texts        *textReader
	small, large *semaphore.Weighted
}

// New returns an empty Cache. Close it to end its downloads.
func New(opts Options) *Cache {
	return &Cache{
		fetch:   opts.Fetch,
		decoder: imagehash.NewDecoder(),
		texts:   newTextReader(opts),
		small:   semaphore.NewWeighted(smallSlots),
		large:   semaphore.NewWeighted(largeSlots),
		prints: lookup.New(lookup.Options[*imagehash.Print]{
			Now: opts.Now, MaxBytes: cacheBytes, MaxLoads: maxLoads, Timeout: loadTimeout,
			Size: func(p *imagehash.Print) int {
				if p == nil {
					return 0
				}
				return p.Size()
			},
		}),
	}
}

// Close cancels the downloads and decodes under way, and waits for them.
func (c *Cache) Close() {
	c.prints.Close()
	c.texts.close()
}

// Usage returns how full the cache is.
func (c *Cache) Usage() memo.Usage { return c.prints.Usage() }

// Print returns the Print of the image at an http, https or data URL, or nil and no
// error if something else is there. An error means that it is not known. If ctx
// ends first, the work goes on for the next caller.
//
// A Print with QR codes serves callers that want none, but not the other way round,
// so a policy that reads QR codes anywhere should always ask for them.
func (c *Cache) Print(ctx context.Context, url string, withQR bool) (*imagehash.Print, error) {
	url, ok := imageURL(url)
	if !ok {
		return nil, nil
	}
	digest := sha256.Sum256([]byte(url)) // a data URL is the image itself
	key, qrKey := string(digest[:]), string(digest[:])+"qr"
	if p, ok := c.prints.Peek(qrKey); ok {
		return p, nil
	}
	p, ok := c.prints.Peek(key)
	if ok && p == nil {
		return nil, nil
	}
	if withQR {
		key = qrKey
	}
	return c.prints.Get(ctx, key, func(ctx context.Context) (*imagehash.Print, time.Duration, error) {
		var p *imagehash.Print
		err := c.load(ctx, url, func(data []byte) (err error) {
			p, err = c.decoder.Print(ctx, data, withQR)
			return err
		})
		if errors.Is(err, imagehash.ErrNotImage) {
			return nil, keepNoPicture, nil
		}
		return p, keepFor(err), err
	})
}

// imageURL returns a URL without its fragment, and whether it can lead to an image.
func imageURL(url string) (string, bool) {
	url, _, _ = strings.Cut(strings.TrimSpace(url), "#")
	scheme, _, _ := strings.Cut(url, ":")
	return url, strings.EqualFold(scheme, "http") || strings.EqualFold(scheme, "https") || isDataURL(url)
}

func isDataURL(url string) bool {
	scheme, _, _ := strings.Cut(url, ":")
	return strings.EqualFold(scheme, "data")
}

// keepFor returns how long the result of a load is cached.
func keepFor(err error) time.Duration {
	switch {
	case err == nil:
		return keepPrint
	case errors.Is(err, fetch.ErrBusy), errors.Is(err, errTooManyWaiting), errors.Is(err, lookup.ErrLate):
		return 0
	case fetch.IsPermanent(err), errors.Is(err, imagehash.ErrTooLarge), errors.Is(err, imagehash.ErrDamaged),
		errors.Is(err, tesseract.ErrTooSlow):
		return keepRefusal
	}
	if status, ok := errors.AsType[*fetch.StatusError](err); ok {
		return max(keepFailure, min(status.RetryAfter, keepRefusal))
	}
	return keepFailure
}

// load passes the bytes of the image at a URL to decode, which must not keep them.
func (c *Cache) load(ctx context.Context, url string, decode func(data []byte) error) error {
	if isDataURL(url) {
		return decodeDataURL(url, decode)
	}
	err := c.downloadUpTo(ctx, url, decode, smallBytes, c.small)
	if errors.Is(err, fetch.ErrTooLarge) {
		err = c.downloadUpTo(ctx, url, decode, imagehash.MaxBytes, c.large)
	}
	if errors.Is(err, fetch.ErrTooLarge) {
		return fmt.Errorf("%w: %w", imagehash.ErrTooLarge, err)
	}
	return err
}

// downloadUpTo downloads and decodes an image of up to limit bytes. It takes a slot only once the first
// bytes show an image, so web pages and silent hosts hold none.
func (c *Cache) downloadUpTo(
	ctx context.Context, url string, decode func([]byte) error, limit int64, slots *semaphore.Weighted,
) error {
	fetching, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	var refusal error
	hasSlot := false
	defer func() {
		if hasSlot {
			slots.Release(1)
		}
	}()
	res, err := c.fetch.Do(fetching, fetch.Request{
		URL: url, Want: fetch.Any, MaxBytes: limit, Timeout: fetchTimeout,
		Sniff: func(head []byte) bool {
			if !imagehash.Sniff(head) {
				refusal = imagehash.ErrNotImage
				return false
			}
			hasSlot = hasSlot || slots.Acquire(fetching, 1) == nil
			if !hasSlot {
				refusal = fmt.Errorf("download image: %w", fetch.ErrBusy)
			}
			return refusal == nil
		},
	})
	if err := cmp.Or(refusal, err); err != nil {
		return err
	}
	return decode(res.Body)
}

func decodeDataURL(url string, decode func([]byte) error) error {
	if len(url) > imagehash.MaxBytes {
		return fmt.Errorf("%w: a data URL of over %d MiB", imagehash.ErrTooLarge, imagehash.MaxBytes>>20)
	}
	data, ok := dataOf(url)
	if !ok {
		return imagehash.ErrNotImage // a browser shows nothing either
	}
	return decode(data)
}
