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
	// maxPages bounds a pass through the list, which then starts again from the newest.
	maxPages = 100
	// maxQueued bounds the items of a feed that are reread one by one. The newest are taken.
	maxQueued = 10_000
	// singleReads is how many of them are read in one round.
	singleReads = 2
	// restRounds is the least number of rounds between two reads of one item.
	restRounds = 6
)

// editSearch finds edits of local items, which no server lists. It goes through the list of
// the newest items, a page in each round. That list may not reach them all: Lemmy's and PieFed's
// is full of other servers' posts, and each server hides some items. So the address of each
// local item is stored, and those that a pass through the list did not show are read one by one.
type editSearch struct {
	// page is where the pass goes on, and pages how many it has read.
	page  string
	pages int
	// listed holds the addresses of the local items that this pass has shown.
	listed map[string]bool
	// queue holds the addresses to read one by one, and rest counts down to its next filling.
	queue []string
	rest  int
	// absent says until when an item is left alone that was deleted or removed. It may come back.
	absent map[string]time.Time
}

func rereads(cfg *config.Config, feed backend.Op) bool {
	return cfg.Watch.Edits > 0 && (feed == backend.Posts || feed == backend.Comments || feed == backend.Communities)
}

func isLocal(cfg *config.Config, e *backend.Entry) bool {
	return cfg.Server.Owns(domain.Of(e.Author.URL))
}

// localPrefix begins the keys of a feed's local items, in store.Cursors. They sort by date.
func localPrefix(feed backend.Op) string { return "local/" + string(feed) + "/" }

// remember stores the addresses of the local entries, for as long as their edits are looked for.
func (w *Watcher) remember(ctx context.Context, cfg *config.Config, feed backend.Op, entries []backend.Entry) error {
	var changes []store.Change
	for i := range entries {
		e := &entries[i]
		until := e.Published.Add(cfg.Watch.Edits)
		if rereads(cfg, feed) && isLocal(cfg, e) && e.Item.URL != "" && until.After(w.src.Now()) {
			k := fmt.Sprintf("%s%012d/%x", localPrefix(feed), e.Published.Unix(), key(e.Item.URL))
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
	s.rest = max(s.rest-1, 0)
	if err := w.rereadPage(ctx, cfg, server, feed, s, since); err != nil {
		return err
	}
	if s.page == "" && len(s.queue) == 0 && s.rest == 0 {
		if err := w.fillQueue(ctx, feed, s); err != nil {
			return err
		}
	}
	for range min(singleReads, len(s.queue)) {
		link := s.queue[0]
		e, err := server.Find(ctx, link)
		f := api.AsFailure(err)
		if errors.Is(err, backend.ErrUnknown) || f != nil && (f.Trouble == api.Refused || f.Trouble == api.Flaky) || err == nil && e.Removed {
			s.absent[link], err = w.src.Now().Add(cfg.Watch.Edits/24), nil
		} else if err == nil {
			err = w.judge(ctx, cfg, &e, since)
			err = w.outlast(w.feeds[feed], &e, err)
		}
		if err != nil {
			return err
		}
		s.queue = s.queue[1:]
	}
	return nil
}

func (w *Watcher) rereadPage(
	ctx context.Context, cfg *config.Config, server *drivers.Server, feed backend.Op, s *editSearch, since time.Time,
) error {
	page := s.page
	if page == "" {
		s.pages, s.listed = 0, map[string]bool{}
	}
	s.page = "" // a page that fails may be one too deep
	batch, err := server.List(ctx, backend.Query{Feed: feed, Local: true}, page)
	f := api.AsFailure(err)
	if page != "" && f != nil && f.Trouble == api.Refused {
		return nil // the pass ends here, and the rest is read one by one
	}
	if err != nil {
		return err
	}
	horizon, recent := w.src.Now().Add(-cfg.Watch.Edits), len(batch.Entries) == 0
	for i := range batch.Entries {
		e := &batch.Entries[i]
		recent = recent || e.Published.After(horizon)
		if written(e).After(horizon) && isLocal(cfg, e) {
			s.listed[e.Item.URL] = true
			if err := w.judge(ctx, cfg, e, since); err != nil {
				return err
			}
		}
	}
	s.pages++
	if batch.More && recent && s.pages < maxPages {
		s.page = batch.Cursor
	}
	return nil
}

// fillQueue takes the stored items that the pass which has just ended did not show.
func (w *Watcher) fillQueue(ctx context.Context, feed backend.Op, s *editSearch) error {
	stored := store.Under(store.Cursors, localPrefix(feed))
	stored.Reverse = true
	now, wasAbsent := w.src.Now(), s.absent
	s.rest, s.absent = restRounds, map[string]time.Time{}
	return w.src.Store.Scan(ctx, stored, func(_ string, value []byte) bool {
		if link := string(value); wasAbsent[link].After(now) {
			s.absent[link] = wasAbsent[link]
		} else if !s.listed[link] {
			s.queue = append(s.queue, link)
		}
		return len(s.queue)+len(s.absent) < maxQueued
	})
}
