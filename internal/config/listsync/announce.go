package listsync

import (
	"context"
	"time"

	"fedigate/internal/store"
)

// announcement is a small stored record by which the gate that downloads a list tells the
// other gates which copy is current.
type announcement struct {
	// Sum is the copy's SHA-256, in hexadecimal.
	Sum string `json:"sum"`
	// Checked is when the copy was last found current, in Unix milliseconds.
	Checked int64 `json:"checked"`
}

func (f *feed) announcementKey() string { return "stamp/" + f.storeKey() }

// announce tells the other gates that c is the current copy. Each gate reads its own files, so
// only downloads are announced.
func (f *feed) announce(ctx context.Context, c *candidate) {
	_, isShared := f.opts.Store.(store.Shared)
	if !isShared || f.File != "" {
		return
	}
	change := store.Change{Bucket: store.Lists, Key: f.announcementKey()}
	// If this write is lost, the next download announces the copy again.
	_ = store.PutJSON(ctx, f.opts.Store, store.Lazy, change, announcement{Sum: c.sum, Checked: c.loadedAt.UnixMilli()})
}

// adopt puts in use the copy that the leading gate has downloaded and checked.
func (f *feed) adopt(ctx context.Context) {
	latest, err := store.GetJSON[announcement](ctx, store.Near(f.opts.Store), store.Lists, f.announcementKey())
	if err != nil || latest == f.adopted {
		return
	}

	old := f.state.Load()
	c := &candidate{state: *old}
	if old.sum != latest.Sum {
		c = f.containPanic(func() *candidate { return f.loadSaved(ctx) })
	}

	f.adopted = latest
	if c.list == nil || c.sum != latest.Sum { // for example, the leader has another URL for this list
		return
	}

	c.loadedAt = time.UnixMilli(latest.Checked)
	c.err = nil
	f.state.Store(new(c.state))
	if c.list != old.list {
		f.opts.Log.Info("list loaded", "list", f.Name, "entries", c.list.Len())
	}
}
