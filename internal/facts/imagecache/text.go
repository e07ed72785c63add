package imagecache

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"image"
	"runtime"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/semaphore"

	"fedigate/internal/base/lookup"
	"fedigate/internal/base/tesseract"
	"fedigate/internal/match/imagehash"
)

const (
	textCacheBytes = 4 << 20
	// keepPageText can be long, because the same pixels always hold the same text.
	keepPageText = 24 * time.Hour

	// maxWaitingPixels bounds the memory of the decoded pictures that wait for Tesseract, at a byte a pixel.
	maxWaitingPixels = 64 << 20
	maxTesseracts    = 2
)

var errTooManyWaiting = errors.New("too many pictures are waiting to be read")

// textReader holds what Cache.Text needs.
type textReader struct {
	// byURL saves a download, and byPixels saves a run of Tesseract when one picture has many URLs.
	byURL, byPixels  *lookup.Cache[string]
	waiting, running *semaphore.Weighted
	read             func(context.Context, *image.Gray) (string, error)
}

func newTextReader(opts Options) *textReader {
	cache := lookup.Options[string]{
		Now: opts.Now, MaxBytes: textCacheBytes, MaxLoads: maxLoads, Timeout: loadTimeout,
		Size: func(text string) int { return len(text) },
	}
	return &textReader{
		byURL:    lookup.New(cache),
		byPixels: lookup.New(cache),
		waiting:  semaphore.NewWeighted(maxWaitingPixels),
		running:  semaphore.NewWeighted(int64(max(1, min(maxTesseracts, runtime.GOMAXPROCS(0)/2)))),
		read: func(ctx context.Context, page *image.Gray) (string, error) {
			return tesseract.Read(ctx, page, opts.TextLanguages)
		},
	}
}

func (r *textReader) close() {
	r.byURL.Close()
	r.byPixels.Close()
}

// Text returns the text in the image at a URL, or "" if there is none or something else is there. An
// error means that it is not known. If ctx ends first, the work goes on for the next caller.
func (c *Cache) Text(ctx context.Context, url string) (string, error) {
	url, ok := imageURL(url)
	if !ok {
		return "", nil
	}
	digest := sha256.Sum256([]byte(url))
	return c.texts.byURL.Get(ctx, string(digest[:]), func(ctx context.Context) (string, time.Duration, error) {
		text, err := c.loadText(ctx, url)
		if errors.Is(err, imagehash.ErrNotImage) {
			return "", keepNoPicture, nil
		}
		return text, keepFor(err), err
	})
}

// loadText downloads an image and reads it. It gives the download's slot back before it waits for
// Tesseract, so that slow reading does not hold up the hashing of other images.
func (c *Cache) loadText(ctx context.Context, url string) (string, error) {
	var pages []*image.Gray
	err := c.load(ctx, url, func(data []byte) (err error) {
		pages, err = c.decoder.Pages(ctx, data)
		return err
	})
	if err != nil {
		return "", err
	}

	var pixels int64
	for _, page := range pages {
		pixels += int64(len(page.Pix))
	}
	if !c.texts.waiting.TryAcquire(pixels) {
		return "", errTooManyWaiting
	}
	defer c.texts.waiting.Release(pixels)

	var texts []string
	for _, page := range pages {
		text, err := c.texts.readPage(ctx, page)
		if err != nil {
			return "", err
		}
		if text != "" && !slices.Contains(texts, text) {
			texts = append(texts, text)
		}
	}
	return strings.Join(texts, "\n"), nil
}

func (r *textReader) readPage(ctx context.Context, page *image.Gray) (string, error) {
	return r.byPixels.Get(ctx, pixelDigest(page), func(ctx context.Context) (string, time.Duration, error) {
		if r.running.Acquire(ctx, 1) != nil {
			return "", 0, errTooManyWaiting
		}
		defer r.running.Release(1)

		text, err := r.read(ctx, page)
		if err != nil {
			return "", keepFor(err), err
		}
		return text, keepPageText, nil
	})
}

// pixelDigest is the key of a page's text. It covers every pixel. A perceptual hash would not do: two
// screenshots of one app can share it, and one person would then be judged by another's words.
func pixelDigest(page *image.Gray) string {
	sum := sha256.New()
	fmt.Fprintln(sum, page.Rect.Size())
	sum.Write(page.Pix)
	return string(sum.Sum(nil))
}
