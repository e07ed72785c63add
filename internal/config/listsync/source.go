package listsync

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"

	"fedigate/internal/match/listfile"
	"fedigate/internal/web/api"
	"fedigate/internal/web/fetch"
)

const (
	defaultRefresh = time.Hour
	// startTimeout is all that a download may add to a start or a reload.
	startTimeout    = 3 * time.Second
	downloadTimeout = 2 * time.Minute
	firstRetry      = 5 * time.Second
	lastRetry       = 15 * time.Minute
)

var errDownload = errors.New("cannot download")

func (f *feed) readFile() (c *candidate) {
	defer f.survive(&c)
	raw, err := f.contents()
	if err != nil {
		return failed(err)
	}
	c = f.parse(raw)
	if c.err != nil {
		c.err = fmt.Errorf("%s: %w", f.File, c.err)
	}
	return c
}

func (f *feed) contents() ([]byte, error) {
	f.read = nil // a file that cannot be read is tried again
	// Taken before reading, so that a write during the read counts as a change.
	info, err := os.Stat(f.File)
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() { // opening a pipe would wait for ever
		return nil, fmt.Errorf("%s is not a regular file", f.File)
	}
	file, err := os.Open(f.File)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	raw, err := io.ReadAll(io.LimitReader(file, listfile.MaxBytes+1))
	if err == nil {
		f.read = info
	}
	return raw, err
}

func (f *feed) stat() fs.FileInfo {
	if info, err := os.Stat(f.File); err == nil {
		return info
	}
	return nil
}

func (f *feed) changed() bool { return f.read == nil || !sameFile(f.read, f.stat()) }

// settled reports whether a file is as it was at the last call, so that Run does
// not read one that is still being written.
func (f *feed) settled() bool {
	if f.File == "" {
		return true
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	before := f.seen
	f.seen = f.stat()
	return sameFile(before, f.seen)
}

func sameFile(a, b fs.FileInfo) bool {
	if a == nil || b == nil {
		return a == b
	}
	return os.SameFile(a, b) && a.Size() == b.Size() && a.ModTime().Equal(b.ModTime())
}

// download asks for the list, and sets when to ask again.
func (f *feed) download(ctx context.Context, timeout time.Duration) {
	var c *candidate
	switch {
	case f.Fediseer != nil && f.opts.Fediseer != nil:
		c = f.askFediseer(ctx, timeout)
	case f.URL != "" && f.opts.Fetch != nil:
		c = f.askURL(ctx, timeout)
	default:
		return
	}
	if errors.Is(c.err, errDownload) && ctx.Err() != nil {
		return // we are stopping, which is no fault of the list
	}
	f.apply(ctx, c)
	f.due = f.opts.Now().Add(f.pause(c.err))
}

func (f *feed) askURL(ctx context.Context, timeout time.Duration) (c *candidate) {
	defer f.survive(&c)
	old := f.state.Load()
	res, err := f.opts.Fetch.Do(ctx, fetch.Request{URL: f.URL, Want: fetch.Any, MaxBytes: listfile.MaxBytes, ETag: old.etag, Timeout: timeout})
	if err != nil {
		return failed(fmt.Errorf("%w: %w", errDownload, err))
	}
	if res.NotModified {
		c = &candidate{state: *old}
		c.loadedAt, c.err = f.opts.Now(), nil
		return c
	}
	c = f.weigh(f.parse(res.Body))
	c.etag = res.ETag
	return c
}

func (f *feed) pause(err error) time.Duration {
	interval := cmp.Or(f.Refresh, defaultRefresh)
	if err == nil || errors.Is(err, listfile.ErrRefused) {
		f.failures = 0
		return interval
	}
	const doublings = 8 // past lastRetry
	pause := min(firstRetry<<min(f.failures, doublings), lastRetry, interval)
	f.failures++
	if status, ok := errors.AsType[*fetch.StatusError](err); ok {
		pause = max(pause, min(status.RetryAfter, interval))
	}
	if failure := api.AsFailure(err); failure != nil {
		pause = max(pause, min(failure.RetryAfter, interval))
	}
	return pause
}
