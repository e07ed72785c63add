package control

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"os"
	"time"

	"fedigate/internal/store"
)

// Reader reads the store of a data folder, and must be closed.
type Reader interface {
	store.Reader
	Close() error
}

// Open reaches the store through the running gate, or else opens it. A data folder
// that was never used reads as empty, and is not created.
func Open(ctx context.Context, dataDir string, now func() time.Time) (Reader, error) {
	if _, err := os.Stat(StoreDir(dataDir)); errors.Is(err, fs.ErrNotExist) {
		return store.Memory(now)
	}
	return store.WhenUnlocked(ctx, func() (Reader, error) {
		if gate := Dial(ctx, dataDir); gate != nil {
			return gate, nil
		}
		s, err := store.OpenReadOnly(StoreDir(dataDir), now)
		if errors.Is(err, fs.ErrPermission) {
			return nil, fmt.Errorf("%w; run this as the user that the gate runs as", err)
		}
		return s, err
	})
}

// Dial returns the Reader of the gate that serves a data folder, or nil if none does.
func Dial(ctx context.Context, dataDir string) Reader {
	conn, err := dial(ctx, dataDir)
	if err != nil {
		return nil
	}
	conn.Close()
	return newClient(dataDir)
}

func (c client) send(ctx context.Context, method, target string, body []byte) (*http.Response, error) {
	req, err := http.NewRequestWithContext(ctx, method, "http://fedigate"+target, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	resp, err := c.http.Do(req)
	if err != nil {
		return nil, fmt.Errorf("ask the running gate: %w", errors.Unwrap(err))
	}
	return resp, nil
}

type client struct{ http *http.Client }

func newClient(dataDir string) client {
	return client{&http.Client{Transport: &http.Transport{
		DialContext:           func(ctx context.Context, _, _ string) (net.Conn, error) { return dial(ctx, dataDir) },
		ResponseHeaderTimeout: time.Minute,
	}}}
}

func (c client) Close() error {
	c.http.CloseIdleConnections()
	return nil
}

func (c client) Get(ctx context.Context, bucket store.Bucket, key string) ([]byte, error) {
	var found []byte
	missing := store.ErrNotFound
	err := c.Scan(context.WithoutCancel(ctx), store.Range{Bucket: bucket, From: key, To: key + "\x00"}, func(_ string, value []byte) bool {
		found, missing = value, nil
		return true
	})
	if err != nil {
		return nil, err
	}
	return found, missing
}

func (c client) Scan(ctx context.Context, r store.Range, visit func(key string, value []byte) bool) error {
	query := url.Values{"from": {r.From}, "to": {r.To}}
	if r.Reverse {
		query.Set("reverse", "1")
	}
	resp, err := c.send(ctx, http.MethodGet, "/store/"+string(r.Bucket)+"?"+query.Encode(), nil)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	for rows := json.NewDecoder(resp.Body); ; {
		var next row
		err := rows.Decode(&next)
		switch {
		case err != nil:
			return fmt.Errorf("read from the running gate (%s): %w", resp.Status, err)
		case next.Error != "":
			return errors.New(next.Error)
		case next.End || !visit(string(next.Key), next.Value):
			return nil
		}
	}
}
