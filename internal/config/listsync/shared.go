package listsync

import (
	"context"
	"time"

	"fedigate/internal/store"
)

// stamp is the small record by which the gate that downloads a list tells the others.
type stamp struct {
	// Sum is the copy's SHA-256, in hexadecimal.
	Sum string `json:"sum"`
	// Checked is when the copy was last found current, in Unix milliseconds.
	Checked int64 `json:"checked"`
}

func (f *feed) stampKey() string { return "stamp/" + f.storeKey() }

func (f *feed) announce(ctx context.Context, c *candidate) {
	if _, shared := f.opts.Store.(store.Shared); shared && f.File == "" {
		// If this is lost, the next download makes up for it.
		_ = store.PutJSON(ctx, f.opts.Store, store.Lazy, store.Change{Bucket: store.Lists, Key: f.stampKey()}, stamp{c.sum, c.loadedAt.UnixMilli()})
	}
}

// adopt puts in force what the leading gate has downloaded and weighed.
func (f *feed) adopt(ctx context.Context) {
	latest, err := store.GetJSON[stamp](ctx, store.Near(f.opts.Store), store.Lists, f.stampKey())
	if err != nil || latest == f.adopted {
		return
	}
	old := f.state.Load()
	c := &candidate{state: *old}
	if old.sum != latest.Sum {
		c = f.stored(ctx)
	}
	f.adopted = latest
	if c.list == nil || c.sum != latest.Sum { // such as that of a gate with another URL
		return
	}
	c.loadedAt, c.err = time.UnixMilli(latest.Checked), nil
	f.state.Store(new(c.state))
	if c.list != old.list {
		f.opts.Log.Info("list loaded", "list", f.Name, "entries", c.list.Len())
	}
}
