package listsync

import (
	"bytes"
	"compress/gzip"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"time"

	"fedigate/internal/match/listfile"
	"fedigate/internal/store"
)

// savedCopy is the stored form of a list's last good copy. It holds the original bytes, so that
// new settings or a newer parser apply to them.
type savedCopy struct {
	// Origin identifies the list's source. It is a digest, because a URL may hold a token.
	Origin   string    `json:"origin"`
	ETag     string    `json:"etag,omitempty"`
	LoadedAt time.Time `json:"loaded_at"`
	Gzip     []byte    `json:"gzip"`
}

func (f *feed) storeKey() string { return f.Kind.String() + "/" + f.Name }

// origin returns a digest of the list's source, so that a copy from another source is never used.
func (f *feed) origin() string {
	origin := f.File + "\x00" + f.URL
	if q := f.Fediseer; q != nil {
		origin += fmt.Sprintf("%q %q %q %q %d", q.CensuresBy, q.HesitationsBy, q.EndorsedBy, q.Reasons, q.Min)
	}
	sum := sha256.Sum256([]byte(origin))
	return hex.EncodeToString(sum[:])
}

func (f *feed) save(ctx context.Context, c *candidate) error {
	if f.opts.Store == nil {
		return nil
	}
	packed, err := compress(c.raw)
	if err != nil {
		return err
	}
	// The copy is already in use, so a reload that cancels ctx must not stop it from being saved.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 30*time.Second)
	defer cancel()
	return store.PutJSON(ctx, f.opts.Store, store.Durable, store.Change{Bucket: store.Lists, Key: f.storeKey()},
		savedCopy{Origin: f.origin(), ETag: c.etag, LoadedAt: c.loadedAt, Gzip: packed})
}

// restore puts the stored copy in use if the list has no copy yet. It reports whether the list
// now has a copy.
func (f *feed) restore(ctx context.Context) bool {
	if f.state.Load().list == nil && f.opts.Store != nil {
		c := f.containPanic(func() *candidate { return f.loadSaved(ctx) })
		if c.err == nil {
			f.state.Store(new(c.state))
		} else if !errors.Is(c.err, store.ErrNotFound) {
			f.opts.Log.Warn("cannot use a list's last good copy", "list", f.Name, "error", c.err)
		}
	}
	return f.state.Load().list != nil
}

func (f *feed) loadSaved(ctx context.Context) *candidate {
	s, err := store.GetJSON[savedCopy](ctx, f.opts.Store, store.Lists, f.storeKey())
	if err != nil {
		return failedCandidate(err)
	}
	if s.Origin != f.origin() {
		return failedCandidate(store.ErrNotFound)
	}

	raw, err := decompress(s.Gzip)
	if err != nil {
		return failedCandidate(err)
	}

	c := f.parse(raw)
	c.etag, c.loadedAt = s.ETag, s.LoadedAt
	return c
}

func compress(raw []byte) ([]byte, error) {
	var packed bytes.Buffer
	w, err := gzip.NewWriterLevel(&packed, gzip.BestSpeed)
	if err != nil {
		return nil, err
	}
	if _, err := w.Write(raw); err != nil {
		return nil, err
	}
	err = w.Close()
	return packed.Bytes(), err
}

func decompress(packed []byte) ([]byte, error) {
	r, err := gzip.NewReader(bytes.NewReader(packed))
	if err != nil {
		return nil, err
	}
	return io.ReadAll(io.LimitReader(r, listfile.MaxBytes+1))
}
