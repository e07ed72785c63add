package scan

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/store"
	"fedigate/internal/web/api"
)

// pageTime bounds the listing of one page. It is shorter than the time that a command waits for the running gate.
const pageTime = 55 * time.Second

// begin works out what has to be listed.
func (r *stepper) begin(ctx context.Context) error {
	server, err := r.Backend.Server(ctx)
	if err != nil {
		return err
	}
	r.Progress = Progress{From: r.request.From}
	switch {
	case r.request.URL != "":
		entry, err := server.Find(ctx, r.request.URL)
		if errors.Is(err, backend.ErrUnknown) {
			return fmt.Errorf("your server has no post, comment or community at %q; "+
				"for an account use --user, and `fedigate explain` fetches from other servers", r.request.URL)
		}
		if err != nil {
			return err
		}
		if entry.Kind != inspect.KindCommunity {
			r.Queries = []backend.Query{{Thread: entry.Item}}
		}
		if err := r.addEntry(&entry); err != nil {
			return err
		}
	case r.request.User != "":
		person, err := server.Person(ctx, r.request.User)
		if errors.Is(err, backend.ErrUnknown) {
			return fmt.Errorf("your server knows no account %q", r.request.User)
		}
		if err != nil {
			return err
		}
		r.Queries = []backend.Query{{Author: person.Account}}
	default:
		for _, feed := range []backend.Op{backend.Posts, backend.Comments, backend.Communities} {
			if _, ok := server.Can[feed]; ok {
				r.Queries = append(r.Queries, backend.Query{Feed: feed})
			}
		}
	}
	r.Listing = len(r.Queries) > 0
	return nil
}

// addEntry stores an entry, to be judged once the listing has ended.
func (r *stepper) addEntry(e *backend.Entry) error {
	value, err := json.Marshal(e)
	change := store.Change{Bucket: store.Cursors, Key: r.entryKey(r.Total), Value: value, Expires: r.Now().Add(resumeTime)}
	r.changes = append(r.changes, change)
	r.Total++
	return err
}

// listPage lists the next page of the first query.
func (r *stepper) listPage(ctx context.Context) error {
	server, err := r.Backend.Server(ctx)
	if err != nil {
		return err
	}
	// The pacer gives up before the command does, and the page is tried again after a pause.
	paced, cancel := context.WithTimeout(api.WithPriority(ctx, api.Background), pageTime)
	defer cancel()
	batch, err := server.List(paced, r.Queries[0], r.Page)
	f := api.AsFailure(err)
	if f != nil && f.Kind == api.Refused && r.Page != "" {
		batch.Gap = err.Error()
	} else if err != nil {
		return err
	}
	if batch.Gap != "" {
		r.note("the server lists no further: %s", batch.Gap)
	}
	isRecent := len(batch.Entries) == 0
	for i := range batch.Entries {
		e := &batch.Entries[i]
		if e.Published.Before(r.From) {
			continue
		}
		isRecent = true
		if err := r.addEntry(e); err != nil {
			return err
		}
	}
	r.Page = batch.Cursor
	if !batch.More || !isRecent {
		r.Queries, r.Page = r.Queries[1:], ""
	}
	if r.Total >= maxItems {
		r.note("a scan takes only the newest %d items", maxItems)
		r.Queries = nil
	}
	r.Listing = len(r.Queries) > 0
	return nil
}
