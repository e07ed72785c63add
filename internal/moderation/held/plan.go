package held

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/base/span"
	"fedigate/internal/config"
	"fedigate/internal/match/action"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store"
)

const (
	// maxFetched bounds the posts of one batch that the server is asked for.
	maxFetched = 32
	// detectTimeout is how long a listing waits for the server to say what it is.
	detectTimeout = 3 * time.Second
)

// Method names a way to release an Item.
type Method string

// The methods, in the order in which a release tries them.
const (
	ByReplay  Method = "replay"
	ByFetch   Method = "fetch"
	ByForward Method = "forward"
	// ByMessage has the gate's account send a private message's text to its recipients.
	ByMessage Method = "message"
	// ByRestore undoes a removal. It is the only Method for a Published Item.
	ByRestore Method = "restore"
	// ByResend lets the author send it again. It is the only Method for an Unsent Item.
	ByResend Method = "resend"
)

// Way is a Method that can still release an Item.
type Way struct {
	Method Method `json:"way"`
	// Until is when the Method stops working. It is zero if the Method works for as long as the Item is held.
	Until time.Time `json:"until,omitzero"`
}

// DescribeWays lists ways in words. when formats each deadline.
func DescribeWays(ways []Way, when func(time.Time) string) string {
	if len(ways) == 0 {
		return "no way left"
	}
	words := make([]string, len(ways))
	for i, w := range ways {
		words[i] = string(w.Method)
		if !w.Until.IsZero() {
			words[i] += " " + when(w.Until)
		}
	}
	return strings.Join(words, ", then ")
}

// Planner says which ways to release can work on our server. Both the listings and the releases ask it, so
// that they agree.
type Planner struct {
	// server is nil if the gate does not know what its upstream is.
	server     *drivers.Server
	inbox      backend.Inbox
	hasBackend bool
	hosts      []string
	now        func() time.Time
}

// NewPlanner asks the server which software it runs. With an error, it still returns a Planner, for an unknown server.
func NewPlanner(ctx context.Context, c *drivers.Connection, s *config.Settings, now func() time.Time) (*Planner, error) {
	ctx, cancel := context.WithTimeout(ctx, detectTimeout)
	defer cancel()
	return newPlanner(ctx, c, s, now)
}

func newPlanner(ctx context.Context, c *drivers.Connection, s *config.Settings, now func() time.Time) (*Planner, error) {
	p := &Planner{hasBackend: s.Backend != nil, hosts: s.Server.Hosts, now: now}
	server, err := c.Server(ctx)
	if err == nil {
		p.server, p.inbox = server, server.Inbox
	}
	return p, err
}

// AddWays is Planner.AddWays for the running gate.
func AddWays(
	ctx context.Context, records store.Reader, upstream *drivers.Connection, now func() time.Time, s *config.Settings, items []Item,
) error {
	if !AnyOpen(items) {
		return nil
	}
	p, _ := NewPlanner(ctx, upstream, s, now) // the queue must show while the server is down
	return p.AddWays(ctx, records, items)
}

// AnyOpen reports whether any of the Items is in the queue.
func AnyOpen(items []Item) bool {
	return slices.ContainsFunc(items, func(it Item) bool { return it.State.Open() })
}

// AddWays sets the Ways of those Items that are in the queue.
func (p *Planner) AddWays(ctx context.Context, s store.Reader, items []Item) error {
	for i := range items {
		it := &items[i]
		if !it.State.Open() {
			continue
		}
		// A damaged Item has no way left, and must not hide the others.
		deliveries, err := loadDeliveries(ctx, s, it.ID)
		if err != nil && !errors.Is(err, errDamaged) {
			return err
		}
		it.Ways = p.ways(it, deliveries)
		if it.Published {
			it.Ways, err = p.restoreWays(ctx, s, it)
			if err != nil {
				return err
			}
		}
		if it.Note == "" { // so no release has stopped half way
			continue
		}
		e, err := load(ctx, s, it.ID)
		if err == nil && e.onlyMessagesLeft() {
			it.Ways = []Way{{Method: ByMessage}}
		}
	}
	return nil
}

// restoreWays returns the way to release a Published Item. That way ends when the server erases the removed
// post, as PieFed does.
func (p *Planner) restoreWays(ctx context.Context, s store.Reader, it *Item) ([]Way, error) {
	family, err := ledger.Family(ctx, s, it.ID)
	way := Way{Method: ByRestore}
	for _, removal := range family {
		if removal.Name == action.Remove && removal.Item == it.Item {
			way.Until = removal.Receipt.Reversibility.Until
		}
	}
	if !way.Until.IsZero() && p.now().After(way.Until) {
		return []Way{}, err
	}
	return []Way{way}, err
}

// ways returns the ways to release an Item from its deliveries. The result is empty, not nil, if there is none.
func (p *Planner) ways(it *Item, deliveries []delivery) []Way {
	if it.Published {
		return []Way{{Method: ByRestore}}
	}
	if it.Unsent {
		return []Way{{Method: ByResend}}
	}
	ways := []Way{}
	copies, _ := splitDeliveries(it, deliveries)
	if len(copies) == 0 {
		return ways
	}
	var deadlines []time.Time
	for _, d := range copies {
		if p.checkReplay(d) == nil {
			deadlines = append(deadlines, p.replayUntil(d))
		}
	}
	if len(deadlines) > 0 {
		ways = append(ways, Way{Method: ByReplay, Until: slices.MaxFunc(deadlines, time.Time.Compare)})
	}
	if _, err := p.postsToFetch(copies[0]); err == nil {
		ways = append(ways, Way{Method: ByFetch})
	}
	if p.checkForward(copies[0]) == nil {
		ways = append(ways, Way{Method: ByForward})
	}
	if _, err := p.messageRecipients(deliveries); err == nil {
		ways = append(ways, Way{Method: ByMessage})
	}
	return ways
}

// splitDeliveries sorts an Item's requests into the copies of the Item itself, and its later edits.
func splitDeliveries(it *Item, deliveries []delivery) (copies, edits []delivery) {
	for _, d := range deliveries {
		if d.Request == nil {
			continue
		}
		if d.Edit && !it.Edited {
			edits = append(edits, d)
		} else {
			copies = append(copies, d)
		}
	}
	return copies, edits
}

// signedAt returns the date that the signature covers, or else when the delivery came.
func (d *delivery) signedAt() time.Time {
	if date, err := http.ParseTime(d.Request.Header.Get("Date")); err == nil {
		return date
	}
	return d.Time
}

// announcesPost reports whether d is an Announce that holds a post in place of an activity.
func (d *delivery) announcesPost() bool {
	var activity struct {
		Type   string
		Object struct{ Type string }
	}
	return json.Unmarshal(d.Request.Body, &activity) == nil && activity.Type == "Announce" &&
		(activity.Object.Type == "Page" || activity.Object.Type == "Note")
}

// replayUntil returns when a delivery's signature gets too old. It is zero if the server takes a signature of any age.
func (p *Planner) replayUntil(d delivery) time.Time {
	if p.inbox.MaxSignatureAge == 0 {
		return time.Time{}
	}
	return d.signedAt().Add(p.inbox.MaxSignatureAge - clockMargin).UTC().Truncate(time.Second)
}

// checkReplay returns a refusal if there is no use in sending a delivery as it came.
func (p *Planner) checkReplay(d delivery) error {
	until := p.replayUntil(d)
	if !until.IsZero() && p.now().After(until) {
		age := p.now().Sub(d.signedAt()).Truncate(time.Second)
		return refusef("its signature is %s old, and %s takes none older than %s",
			span.Format(age), p.server.Name, span.Format(p.inbox.MaxSignatureAge))
	}
	if p.inbox.IgnoresAnnouncedPost && d.announcesPost() {
		return refusef("%s ignores a post that is announced without its activity", p.server.Name)
	}
	return nil
}

// checkForward returns a refusal if the server would not take a delivery under the gate's key.
func (p *Planner) checkForward(d delivery) error {
	if !p.inbox.AcceptsForwarded {
		return refusef("this server takes nothing that the gate forwards")
	}
	var members map[string]json.RawMessage
	var proof struct{ Type string }
	hasProof := json.Unmarshal(d.Request.Body, &members) == nil && json.Unmarshal(members["signature"], &proof) == nil
	if !hasProof || proof.Type != "RsaSignature2017" {
		return refusef("it has no LD signature, which %s needs of what is forwarded", p.server.Name)
	}
	return nil
}

// checkSupported returns a refusal if the backend cannot be asked for op. what describes op for a moderator.
func (p *Planner) checkSupported(op backend.Op, what string) error {
	if !p.hasBackend {
		return refusef("without a [backend] the server cannot be asked to %s", what)
	}
	if p.server == nil { // the server may support op once it answers
		return nil
	}
	if _, can := p.server.Can[op]; !can {
		return refusef("%s cannot be asked to %s", p.server.Name, what)
	}
	return nil
}

// postsToFetch returns the posts of a delivery, or a refusal if the server cannot download them.
func (p *Planner) postsToFetch(d delivery) ([]*inspect.Event, error) {
	posts, err := publicPosts(d)
	if err != nil {
		return nil, err
	}
	isComment := func(ev *inspect.Event) bool { return ev.Kind == inspect.KindComment }
	if p.inbox.CannotFetchComments && slices.ContainsFunc(posts, isComment) {
		return nil, refusef("%s cannot fetch a comment", p.server.Name)
	}
	return posts, p.checkSupported(backend.Fetch, "fetch it")
}

// publicPosts returns the posts of a delivery, or a refusal if one is an edit or is not public.
func publicPosts(d delivery) (posts []*inspect.Event, err error) {
	for i := range d.Events {
		ev := &d.Events[i]
		listed := slices.ContainsFunc(posts, func(other *inspect.Event) bool { return other.ID == ev.ID })
		switch {
		case !isPost(ev.Kind), listed:
			continue
		case ev.Edited:
			return nil, refusef("a server does not fetch an edit")
		case isPrivate(ev):
			return nil, refusef("a server cannot fetch what is private")
		default:
			posts = append(posts, ev)
		}
	}
	if len(posts) == 0 || len(posts) > maxFetched {
		return nil, refusef("a server fetches only posts, up to %d", maxFetched)
	}
	return posts, nil
}

func isPrivate(ev *inspect.Event) bool {
	return ev.Content.Visibility == inspect.Private || ev.Content.Visibility == inspect.Direct
}
