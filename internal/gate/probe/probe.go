// Package probe is the running gate's half of `doctor`. Through the control socket, the
// gate gives out its Status and a ticket. A delivery that carries a current ticket is
// neither judged nor forwarded. Instead, its answer says how it arrived, so that `doctor`
// can check the front proxy. Only someone who can open the socket gets a ticket, so the
// header has no effect for anyone else.
package probe

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"io"
	"net/http"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"fedigate/internal/base/writehook"
	"fedigate/internal/record/problem"
	"fedigate/internal/store"
	"fedigate/internal/store/control"
	"fedigate/proxy"
)

// Header is the HTTP header that carries the ticket.
const Header = "Fedigate-Probe"

const (
	ticketPrefix = "probe " // in store.Meta
	ticketLife   = 5 * time.Minute
	// clockSamples is how many of the latest deliveries have their Date compared with our clock.
	clockSamples = 63
)

// Status is what a running gate says of itself.
type Status struct {
	Version, Policy, Listen, Upstream string
	Observe                           bool
	// Signatures and Refusals count deliveries since the start, as the metrics do.
	Signatures, Refusals map[string]int
	// The JSON name is the one that older command lines read.
	Problems []problem.Report `json:"Troubles"`

	Started time.Time
	// Deliveries counts the deliveries since the start. The latest of them came at Latest.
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
	// Client is the address that the gate took for the sender's.
	Client       netip.Addr
	ForwardedFor []string
}

// Witness sees each delivery before the Gate does. It counts them, and answers those with a ticket.
type Witness struct {
	store   store.Store
	now     func() time.Time
	started time.Time

	deliveries atomic.Int64
	// latest is when the latest delivery came, in Unix milliseconds.
	latest atomic.Int64
	// ahead is a ring of clock differences in nanoseconds, and samples counts all that were ever put in it.
	ahead   [clockSamples]atomic.Int64
	samples atomic.Int64
}

// New returns a Witness that keeps its tickets in s.
func New(s store.Store, now func() time.Time) *Witness {
	return &Witness{store: s, now: now, started: now()}
}

// Watch returns g, wrapped so that the Witness sees each delivery first.
func (w *Witness) Watch(g proxy.Gate) proxy.Gate { return watched{g, w} }

type watched struct {
	proxy.Gate
	*Witness
}

func (w watched) Admit(ctx context.Context, r *proxy.Request) proxy.Answer {
	if ticket := w.ticketIn(ctx, r.Header); ticket != "" {
		text, _ := json.Marshal(Arrival{ // it has only text, so this cannot fail
			Ticket:       ticket,
			Host:         r.Host,
			Target:       r.Target,
			Client:       r.Client,
			ForwardedFor: r.Header.Values("X-Forwarded-For"),
		})
		return proxy.Answer{Status: http.StatusAccepted, Text: string(text)}
	}
	w.count(r)
	return w.Gate.Admit(ctx, r)
}

// WatchWrites returns next, wrapped so that a write with a ticket is answered with its Arrival.
func (w *Witness) WatchWrites(next writehook.Interceptor) writehook.Interceptor {
	return func(ctx context.Context, r *writehook.Request) writehook.Judge {
		ticket := w.ticketIn(ctx, r.Header)
		if ticket == "" {
			return next(ctx, r)
		}
		text, _ := json.Marshal(Arrival{Ticket: ticket, Target: r.Target, Client: r.Client}) // it has only text
		return func(io.Reader) writehook.Outcome {
			return writehook.Outcome{Answer: &writehook.Answer{Status: http.StatusAccepted, Body: text}}
		}
	}
}

// ticketIn returns the current ticket that a request carries, or "".
func (w *Witness) ticketIn(ctx context.Context, h proxy.Header) string {
	tickets := h.Values(Header)
	if len(tickets) != 1 {
		return ""
	}
	if _, err := w.store.Get(ctx, store.Meta, ticketPrefix+tickets[0]); err != nil {
		return ""
	}
	return tickets[0]
}

// count counts a delivery, and compares its Date with our clock.
func (w *Witness) count(r *proxy.Request) {
	now := w.now()
	w.deliveries.Add(1)
	if w.latest.Swap(now.UnixMilli()) == now.UnixMilli() {
		return // one date a millisecond is plenty
	}
	if dates := r.Header.Values("Date"); len(dates) == 1 {
		if sent, err := time.Parse(http.TimeFormat, dates[0]); err == nil {
			w.ahead[(w.samples.Add(1)-1)%clockSamples].Store(int64(now.Sub(sent)))
		}
	}
}

// Serve adds the route that Ask calls. Its answer is the result of status, completed with the Witness's counts and a ticket.
func (w *Witness) Serve(mux *http.ServeMux, status func() Status) {
	mux.HandleFunc("POST /probe", func(rw http.ResponseWriter, r *http.Request) {
		s := status()
		s.Started = w.started
		s.Deliveries = w.deliveries.Load()
		s.Latest = time.UnixMilli(w.latest.Load())
		for i := range min(w.samples.Load(), clockSamples) {
			s.Ahead = append(s.Ahead, time.Duration(w.ahead[i].Load()))
		}
		slices.Sort(s.Ahead)

		ticket := rand.Text()
		change := store.Change{Bucket: store.Meta, Key: ticketPrefix + ticket, Value: []byte{1}, Expires: w.now().Add(ticketLife)}
		if w.store.Write(r.Context(), store.Lazy, change) == nil {
			s.Ticket = ticket
		}
		_ = json.NewEncoder(rw).Encode(s) // if this fails, the client reports the missing answer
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
