package control

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"net/http"
	"strings"
	"syscall"
)

// ErrNotRunning is returned when no gate serves a data folder.
var ErrNotRunning = errors.New("the gate is not running")

// Ask makes one request of the running gate, and returns the body of its answer. Any
// status but 200 gives an error with the text of the answer.
func Ask(ctx context.Context, dataDir, method, target string, body []byte) (io.ReadCloser, error) {
	c := newClient(dataDir)
	defer c.Close()
	resp, err := c.send(ctx, method, target, body)
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED):
		return nil, ErrNotRunning
	case err != nil:
		return nil, err
	case resp.StatusCode == http.StatusOK:
		return resp.Body, nil
	}
	defer resp.Body.Close()
	text, err := io.ReadAll(io.LimitReader(resp.Body, 64<<10))
	return nil, errors.Join(errors.New(strings.TrimSpace(string(text))), err)
}
