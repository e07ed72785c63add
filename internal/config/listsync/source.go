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
	// startTimeout is the longest that a download may delay a start or a reload.
	startTimeout    = 3 * time.Second
	downloadTimeout = 2 * time.Minute
	firstRetryDelay = 5 * time.Second
	maxRetryDelay   = 15 * time.Minute
)

var errDownload = errors.New("cannot download")

func (f *feed) readFile() *candidate {
	raw, err := f.readBytes()
	if err != nil {
		return failedCandidate(err)
	}
	c := f.parse(raw)
	if c.err != nil {
		c.err = fmt.Errorf("%s: %w", f.File, c.err)
	}
	return c
}

func (f *feed) readBytes() ([]byte, error) {
	f.lastRead = nil // a file that cannot be read is tried again
	// Stat comes before the read, so that a write during the read counts as a change.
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
		f.lastRead = info
	}
	return raw, err
}

func (f *feed) stat() fs.FileInfo {
	if info, err := os.Stat(f.File); err == nil {
		return info
	}
	return nil
}

func (f *feed) hasChanged() bool { return f.lastRead == nil || !sameFile(f.lastRead, f.stat()) }

// isStable reports whether the list's file is unchanged since the last call, so that Run does
// not read a file that is still being written.
func (f *feed) isStable() bool {
	if f.File == "" {
		return true
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	before := f.lastSeen
	f.lastSeen = f.stat()
	return sameFile(before, f.lastSeen)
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
		c = f.containPanic(func() *candidate { return f.askFediseer(ctx, timeout) })
	case f.URL != "" && f.opts.Fetch != nil:
		c = f.containPanic(func() *candidate { return f.askURL(ctx, timeout) })
	default:
		return
	}
	if errors.Is(c.err, errDownload) && ctx.Err() != nil {
		return // the gate is stopping, so the list did not fail
	}
	f.apply(ctx, c)
	f.nextDownload = f.opts.Now().Add(f.nextDelay(c.err))
}

func (f *feed) askURL(ctx context.Context, timeout time.Duration) *candidate {
	old := f.state.Load()
	res, err := f.opts.Fetch.Do(ctx, fetch.Request{
		URL:      f.URL,
		Want:     fetch.Any,
		MaxBytes: listfile.MaxBytes,
		ETag:     old.etag,
		Timeout:  timeout,
	})
	if err != nil {
		return failedCandidate(fmt.Errorf("%w: %w", errDownload, err))
	}
	if res.NotModified {
		c := &candidate{state: *old}
		c.loadedAt = f.opts.Now()
		c.err = nil
		return c
	}

	c := f.checkSize(f.parse(res.Body))
	c.etag = res.ETag
	return c
}

// nextDelay returns how long to wait after a download that ended with err. After a failure the
// delay doubles each time, and respects Retry-After.
func (f *feed) nextDelay(err error) time.Duration {
	interval := cmp.Or(f.Refresh, defaultRefresh)
	if err == nil || errors.Is(err, listfile.ErrRefused) {
		f.failures = 0
		return interval
	}

	const doublings = 8 // enough to pass maxRetryDelay
	delay := min(firstRetryDelay<<min(f.failures, doublings), maxRetryDelay, interval)
	f.failures++
	if status, ok := errors.AsType[*fetch.StatusError](err); ok {
		delay = max(delay, min(status.RetryAfter, interval))
	}
	if failure := api.AsFailure(err); failure != nil {
		delay = max(delay, min(failure.RetryAfter, interval))
	}
	return delay
}
