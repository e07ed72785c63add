package watch

import (
	"context"
	"errors"
	"fmt"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/base/domain"
	"fedigate/internal/config"
	"fedigate/internal/store"
	"fedigate/internal/web/api"
)

const (
	// maxPages bounds one pass through the list. The next pass starts again from the newest item.
	maxPages = 100
	// maxQueued bounds the items of a feed that are read one by one. The newest ones are chosen.
	maxQueued = 10_000
	// singleReads is how many of those items are read in one round.
	singleReads = 2
	// roundsBetweenReads is the least number of rounds between two reads of one item.
	roundsBetweenReads = 6
)

// editSearch finds edits of local items, because no server has a feed of edits. It goes through the list of
// the newest items, one page in each round. That list may not reach all local items: on Lemmy and PieFed it is
// full of other servers' posts, and each server hides some items. So the address of each local item is stored,
// and the items that a pass through the list did not show are read one by one.
type editSearch struct {
	// page is the cursor at which the current pass goes on. pages counts the pages that the pass has read.
	page  string
	pages int
	// listed holds the addresses of the local items that this pass has shown.
	listed map[string]bool
	// queue holds the addresses to read one by one. roundsToRefill counts down to when it may be filled again.
	queue          []string
	roundsToRefill int
	// absentUntil says until when a deleted or removed item is not read again. Such an item may come back.
	absentUntil map[string]time.Time
}

// checksEdits reports whether the Watcher looks for edits in a feed.
func checksEdits(cfg *config.Config, feed backend.Op) bool {
	return cfg.Watch.Edits > 0 && (feed == backend.Posts || feed == backend.Comments || feed == backend.Communities)
}

func isLocal(cfg *config.Config, e *backend.Entry) bool {
	return cfg.Server.Owns(domain.Of(e.Author.URL))
}

// localPrefix begins the keys of a feed's local items, in store.Cursors. They sort by date.
func localPrefix(feed backend.Op) string { return "local/" + string(feed) + "/" }

// rememberLocal stores the addresses of the local entries, for as long as their edits are looked for.
func (w *Watcher) rememberLocal(ctx context.Context, cfg *config.Config, feed backend.Op, entries []backend.Entry) error {
	var changes []store.Change
	for i := range entries {
		e := &entries[i]
		until := e.Published.Add(cfg.Watch.Edits)
		if checksEdits(cfg, feed) && isLocal(cfg, e) && e.Item.URL != "" && until.After(w.src.Now()) {
			k := fmt.Sprintf("%s%012d/%x", localPrefix(feed), e.Published.Unix(), hashKey(e.Item.URL))
			changes = append(changes, store.Change{Bucket: store.Cursors, Key: k, Value: []byte(e.Item.URL), Expires: until})
		}
	}
	if len(changes) == 0 {
		return nil
	}
	return w.src.Store.Write(ctx, store.Lazy, changes...)
}

// reread does one round's share of the search for edits.
func (w *Watcher) reread(
	ctx context.Context, cfg *config.Config, server *drivers.Server, feed backend.Op, s *editSearch, since time.Time,
) error {
	s.roundsToRefill = max(s.roundsToRefill-1, 0)
	if err := w.rereadPage(ctx, cfg, server, feed, s, since); err != nil {
		return err
	}
	if s.page == "" && len(s.queue) == 0 && s.roundsToRefill == 0 {
		if err := w.fillQueue(ctx, feed, s); err != nil {
			return err
		}
	}
	for range min(singleReads, len(s.queue)) {
		link := s.queue[0]
		e, err := server.Find(ctx, link)
		f := api.AsFailure(err)
		failsOnThisItem := f != nil && (f.Kind == api.Refused || f.Kind == api.Flaky)
		isGone := errors.Is(err, backend.ErrUnknown) || err == nil && e.Removed
		if isGone || failsOnThisItem {
			s.absentUntil[link] = w.src.Now().Add(cfg.Watch.Edits / 24)
			err = nil
		} else if err == nil {
			err = w.judge(ctx, cfg, &e, since)
			err = w.skipIfStuck(w.feeds[feed], &e, err)
		}
		if err != nil {
			return err
		}
		s.queue = s.queue[1:]
	}
	return nil
}

// rereadPage reads the next page of the current pass, and has its recent local items judged if they have changed.
func (w *Watcher) rereadPage(
	ctx context.Context, cfg *config.Config, server *drivers.Server, feed backend.Op, s *editSearch, since time.Time,
) error {
	page := s.page
	if page == "" {
		s.pages, s.listed = 0, map[string]bool{}
	}
	s.page = "" // start again after a failure, as the server may not list this deep
	batch, err := server.List(ctx, backend.Query{Feed: feed, Local: true}, page)
	f := api.AsFailure(err)
	if page != "" && f != nil && f.Kind == api.Refused {
		return nil // the pass ends here, and the rest is read one by one
	}
	if err != nil {
		return err
	}

	horizon := w.src.Now().Add(-cfg.Watch.Edits)
	isRecent := len(batch.Entries) == 0
	for i := range batch.Entries {
		e := &batch.Entries[i]
		isRecent = isRecent || e.Published.After(horizon)
		if lastChange(e).After(horizon) && isLocal(cfg, e) {
			s.listed[e.Item.URL] = true
			if err := w.judge(ctx, cfg, e, since); err != nil {
				return err
			}
		}
	}
	s.pages++
	if batch.More && isRecent && s.pages < maxPages {
		s.page = batch.Cursor
	}
	return nil
}

// fillQueue queues the stored addresses that the last pass through the list did not show.
func (w *Watcher) fillQueue(ctx context.Context, feed backend.Op, s *editSearch) error {
	stored := store.WithPrefix(store.Cursors, localPrefix(feed))
	stored.Reverse = true
	now, wasAbsent := w.src.Now(), s.absentUntil
	s.roundsToRefill, s.absentUntil = roundsBetweenReads, map[string]time.Time{}
	return w.src.Store.Scan(ctx, stored, func(_ string, value []byte) bool {
		link := string(value)
		if wasAbsent[link].After(now) {
			s.absentUntil[link] = wasAbsent[link]
		} else if !s.listed[link] {
			s.queue = append(s.queue, link)
		}
		return len(s.queue)+len(s.absentUntil) < maxQueued
	})
}
