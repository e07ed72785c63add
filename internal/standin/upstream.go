package standin

import (
	"bytes"
	"io"
	"net/http"
	"slices"
	"sync"
)

// Upstream takes every request, answers 200, and keeps what it got. The gate never
// answers 200 itself, so that status shows who answered.
type Upstream struct {
	server
	mu       sync.Mutex
	arrivals []Arrival
}

// Arrival is a request that reached the Upstream.
type Arrival struct {
	Method, Target, Host string
	Header               http.Header
	Body                 []byte
}

// NewUpstream starts an Upstream.
func NewUpstream() (*Upstream, error) {
	u := &Upstream{}
	var err error
	u.server, err = serve(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(r.Body)
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		u.mu.Lock()
		defer u.mu.Unlock()
		u.arrivals = append(u.arrivals, Arrival{r.Method, r.RequestURI, r.Host, r.Header, body})
	}))
	return u, err
}

// Arrivals returns what has arrived, in order.
func (u *Upstream) Arrivals() []Arrival {
	u.mu.Lock()
	defer u.mu.Unlock()
	return slices.Clone(u.arrivals)
}

// Has reports whether a body arrived, byte for byte.
func (u *Upstream) Has(body []byte) bool {
	return slices.ContainsFunc(u.Arrivals(), func(a Arrival) bool { return bytes.Equal(a.Body, body) })
}
