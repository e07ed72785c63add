// Package control lets commands read the store and act on its records while `serve`
// has it open, through a socket in the data folder that only its owner can use.
//
// The gate serves HTTP on the socket: see Listen and Handler. A command reads records through
// Open, and asks the gate to do something through a Call.
package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"

	"fedigate/internal/store"
)

const socketName = "control.sock"

// StoreDir returns where in the data folder the store lies.
func StoreDir(dataDir string) string { return filepath.Join(dataDir, "store") }

// withSocket calls use with a name for the socket that fits a sockaddr_un, however
// deep the data folder lies.
func withSocket(dataDir string, use func(path string) error) error {
	const longest = 100
	path := filepath.Join(dataDir, socketName)
	if len(path) <= longest {
		return use(path)
	}
	dir, err := os.Open(dataDir)
	if err != nil {
		return err
	}
	defer dir.Close()
	return use(fmt.Sprintf("/proc/self/fd/%d/%s", dir.Fd(), socketName))
}

// Listen opens the socket. The caller holds the store's lock, so any socket that
// is there was left by a crash.
func Listen(dataDir string) (net.Listener, error) {
	l := &listener{path: filepath.Join(dataDir, socketName)}
	err := os.Remove(l.path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	err = withSocket(dataDir, func(path string) (err error) {
		l.UnixListener, err = net.ListenUnix("unix", &net.UnixAddr{Name: path, Net: "unix"})
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("control socket: %w", err)
	}
	l.SetUnlinkOnClose(false)
	if err := os.Chmod(l.path, 0o600); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

type listener struct {
	*net.UnixListener
	path string
}

func (l *listener) Close() error { return errors.Join(l.UnixListener.Close(), os.Remove(l.path)) }

// row is one line of a scan's answer. The last row has no record, but End or Error. So the
// client can tell a broken stream from a complete one.
type row struct {
	Key   []byte `json:"key,omitempty"`
	Value []byte `json:"value,omitempty"`
	End   bool   `json:"end,omitempty"`
	Error string `json:"error,omitempty"`
}

// Handler serves reads of s. Call.Serve adds further routes to it.
func Handler(s store.Reader) *http.ServeMux {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /store/{bucket}", func(w http.ResponseWriter, r *http.Request) {
		q, out := r.URL.Query(), json.NewEncoder(w)
		wanted := store.Range{Bucket: store.Bucket(r.PathValue("bucket")), From: q.Get("from"), To: q.Get("to"), Reverse: q.Has("reverse")}
		last := row{End: true}
		err := s.Scan(r.Context(), wanted, func(key string, value []byte) bool {
			return out.Encode(row{Key: []byte(key), Value: value}) == nil
		})
		if err != nil {
			last.Error = err.Error()
		}
		_ = out.Encode(last) // the client notices its absence
	})
	return mux
}

func dial(ctx context.Context, dataDir string) (conn net.Conn, err error) {
	err = withSocket(dataDir, func(path string) error {
		conn, err = new(net.Dialer).DialContext(ctx, "unix", path)
		return err
	})
	return conn, err
}
