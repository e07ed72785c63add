// Package probe is the running gate's half of `doctor`. Through the control socket
// the gate gives out its status and a ticket. A delivery that bears a current ticket
// is neither judged nor forwarded: its answer says how it arrived. Only whoever can
// open the socket gets a ticket, so to all others the header means nothing.
package probe

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"net/http"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"fedigate/internal/record/problem"
	"fedigate/internal/store"
	"fedigate/internal/store/control"
	"fedigate/proxy"
)

// Header bears the ticket.
const Header = "Fedigate-Probe"

const (
	ticketPrefix = "probe " // in store.Meta
	ticketLife   = 5 * time.Minute
	clockSamples = 63
)

// Status is what a running gate says of itself.
type Status struct {
	Version, Policy, Listen, Upstream string
	Observe                           bool
	// Signatures and Refusals count deliveries since the start, as the metrics do.
	Signatures, Refusals map[string]int
	Troubles             []problem.Report

	Started time.Time
	// Deliveries counts those since the start, the latest of which came at Latest.
	Deliveries int64
	Latest     time.Time
	// Ahead is by how much our clock was ahead of the Date of each of the latest deliveries, sorted.
	Ahead []time.Duration
	// Ticket is empty if the store would not take it.
	Ticket string
}

// Arrival is the answer to a delivery with a ticket.
type Arrival struct {
	Ticket, Host, Target string
	// Client is whom the gate took for the sender.
	Client       netip.Addr
	ForwardedFor []string
}

// Witness stands before a Gate, and notes what reaches it.
type Witness struct {
	store   store.Store
	now     func() time.Time
	started time.Time

	deliveries, latest, dated atomic.Int64
	ahead                     [clockSamples]atomic.Int64
}

// New returns a Witness that keeps its tickets in s.
func New(s store.Store, now func() time.Time) *Witness {
	return &Witness{store: s, now: now, started: now()}
}

// Watch returns g with the Witness before it.
func (w *Witness) Watch(g proxy.Gate) proxy.Gate { return watched{g, w} }

type watched struct {
	proxy.Gate
	*Witness
}

func (w watched) Admit(ctx context.Context, r *proxy.Request) proxy.Answer {
	if tickets := r.Header.Values(Header); len(tickets) == 1 {
		if _, err := w.store.Get(ctx, store.Meta, ticketPrefix+tickets[0]); err == nil {
			text, _ := json.Marshal(Arrival{tickets[0], r.Host, r.Target, r.Client, r.Header.Values("X-Forwarded-For")}) // all is text
			return proxy.Answer{Status: http.StatusAccepted, Text: string(text)}
		}
	}
	w.note(r)
	return w.Gate.Admit(ctx, r)
}

func (w *Witness) note(r *proxy.Request) {
	now := w.now()
	w.deliveries.Add(1)
	if w.latest.Swap(now.UnixMilli()) == now.UnixMilli() {
		return // one date a millisecond is plenty
	}
	if dates := r.Header.Values("Date"); len(dates) == 1 {
		if sent, err := time.Parse(http.TimeFormat, dates[0]); err == nil {
			w.ahead[(w.dated.Add(1)-1)%clockSamples].Store(int64(now.Sub(sent)))
		}
	}
}

// Serve answers Ask. It adds what it has seen to what status returns.
func (w *Witness) Serve(mux *http.ServeMux, status func() Status) {
	mux.HandleFunc("POST /probe", func(rw http.ResponseWriter, r *http.Request) {
		s, ticket := status(), rand.Text()
		s.Started, s.Deliveries, s.Latest = w.started, w.deliveries.Load(), time.UnixMilli(w.latest.Load())
		for i := range min(w.dated.Load(), clockSamples) {
			s.Ahead = append(s.Ahead, time.Duration(w.ahead[i].Load()))
		}
		slices.Sort(s.Ahead)
		if w.store.Write(r.Context(), store.Lazy, store.Change{Bucket: store.Meta, Key: ticketPrefix + ticket, Value: []byte{1}, Expires: w.now().Add(ticketLife)}) == nil {
			s.Ticket = ticket
		}
		_ = json.NewEncoder(rw).Encode(s) // the client notices its absence
	})
}

// Ask returns the status of the gate that serves dataDir, or control.ErrNotRunning.
func Ask(ctx context.Context, dataDir string) (*Status, error) {
	answer, err := control.Ask(ctx, dataDir, http.MethodPost, "/probe", nil)
	if err != nil {
		return nil, err
	}
	defer answer.Close()
	var s Status
	if err := json.NewDecoder(answer).Decode(&s); err != nil {
		return nil, err
	}
	return &s, nil
}
