package standin

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"slices"
	"sync"
	"time"
)

// Upstream records every request and answers 200, unless ActAs is called. The gate never
// answers 200 itself, so that status shows that the request got through.
type Upstream struct {
	server
	// Now is the clock by which a signature's age is checked. To change it, do so before ActAs.
	Now func() time.Time

	mu       sync.Mutex
	arrivals []Arrival
	// software and version are empty until SetNodeInfo is called.
	software, version string
	// inbox is nil until ActAs is called.
	inbox *inbox
}

// Arrival is a request that reached the Upstream.
type Arrival struct {
	Method, Target, Host string
	Header               http.Header
	Body                 []byte
}

// NewUpstream starts an Upstream.
func NewUpstream() (*Upstream, error) {
	u := &Upstream{Now: time.Now}
	var err error
	u.server, err = serve(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if u.serveNodeInfo(w, r) {
			return
		}
		body, err := io.ReadAll(r.Body)
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		arrival := Arrival{Method: r.Method, Target: r.RequestURI, Host: r.Host, Header: r.Header, Body: body}
		u.mu.Lock()
		u.arrivals = append(u.arrivals, arrival)
		inbox := u.inbox
		u.mu.Unlock()
		if inbox != nil && r.Method == http.MethodPost {
			w.WriteHeader(inbox.receive(arrival))
		}
	}))
	return u, err
}

// SetNodeInfo makes the Upstream serve NodeInfo with this software and version.
func (u *Upstream) SetNodeInfo(software, version string) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.software, u.version = software, version
}

// serveNodeInfo answers r if it asks for NodeInfo, and reports whether it did. Such a request
// is not recorded as an Arrival.
func (u *Upstream) serveNodeInfo(w http.ResponseWriter, r *http.Request) bool {
	const index, document = "/.well-known/nodeinfo", "/nodeinfo/standin"
	isNodeInfo := r.URL.Path == index || r.URL.Path == document
	if r.Method != http.MethodGet || !isNodeInfo {
		return false
	}

	u.mu.Lock()
	defer u.mu.Unlock()
	w.Header().Set("Content-Type", "application/json")
	switch {
	case u.software == "":
		fmt.Fprint(w, `{"links": []}`)
	case r.URL.Path == index:
		fmt.Fprintf(w, `{"links": [{"rel": "http://nodeinfo.diaspora.software/ns/schema/2.0", "href": %q}]}`, u.URL+document)
	default:
		fmt.Fprintf(w, `{"version": "2.0", "software": {"name": %q, "version": %q}}`, u.software, u.version)
	}
	return true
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
