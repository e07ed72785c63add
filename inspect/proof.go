package inspect

import (
	"slices"

	"fedigate/internal/base/domain"
)

// claim is an Event before its signer is known.
type claim struct {
	event Event
	// vouchers lists those who passed the item on within the document. A server
	// signs what it forwards or announces as it came, so the signer has vouched for
	// an item only as far as the signer is each of them.
	vouchers []string
	limit    Proof
	// announcer is the actor of the outermost Announce, if there is one.
	announcer string
	// wrapper marks a boost that holds all that it announces.
	wrapper bool
}

// fetch is a Remote before its signer is known.
type fetch struct {
	url string
	// host is the one whose word a server would take for the object.
	host       string
	when       condition
	announcer  string
	edited     bool
	referenced bool
}

// A condition says when a server fetches an object.
type condition uint8

const (
	always condition = iota
	// The others hold only if the signer is on another host.
	ifForeign
	ifForwarded
	// ifUngrouped holds unless a group announced it, and ifBoosted only when the
	// signer is also known not to be a group.
	ifUngrouped
	ifBoosted
)

// witness is who stands behind a document: its signer, or the host that served it.
type witness struct {
	carrier   Carrier
	host      string
	trusted   bool
	served    bool
	community string
}

// SignedBy records who handed the delivery over, verified or not, and settles what
// depends on that: each Event's Proof and Community, whether an Announce is a
// boost, and which objects a server would fetch. It overwrites the Events in place.
func (d *Delivery) SignedBy(c Carrier) {
	d.settle(witness{carrier: c, host: c.Host, trusted: c.Verified})
}

func (d *Delivery) settle(w witness) {
	d.Events, d.Remote = slices.Grow(d.Events[:0], len(d.claims)), nil
	ceiling := w.proofOfAll(d.vouchers)
	for i := range d.claims {
		c := &d.claims[i]
		e := c.event
		group := w.group(c.announcer)
		if c.wrapper && group != "" && e.Author == group {
			continue
		}
		e.Carrier = w.carrier
		if w.trusted {
			e.Proof = min(w.proofOf(e.Author), w.proofOfAll(c.vouchers), c.limit, ceiling)
		}
		if group != "" && e.Kind != KindCommunity && !e.Referenced {
			e.Community, e.Content.Mentions = group, without(e.Content.Mentions, group)
		}
		d.Events = append(d.Events, e)
	}
	for _, f := range d.fetches {
		// What is both quoted and delivered by URL is listed twice, since a quote need not be read.
		listed := func(r Remote) bool { return r.URL == f.url && (f.referenced || !r.Referenced) }
		if w.wouldFetch(f) && !slices.ContainsFunc(d.Remote, listed) {
			d.Remote = append(d.Remote, Remote{
				URL: f.url, Referenced: f.referenced, carrier: w.carrier, community: w.group(f.announcer), edited: f.edited,
			})
		}
	}
}

// group returns the group that is known to have carried an item, or "".
func (w witness) group(announcer string) string {
	if w.carrier.Verified && w.carrier.Group && announcer == w.carrier.ID && !w.served {
		return announcer
	}
	return w.community
}

func (w witness) proofOf(actor string) Proof {
	switch {
	case w.host == "" || domain.Of(actor) != w.host:
		return Unproven
	case w.served || actor == w.carrier.ID:
		return ProvenAuthor
	}
	return ProvenHost
}

func (w witness) proofOfAll(actors []string) Proof {
	proof := ProvenAuthor
	for _, actor := range actors {
		proof = min(proof, w.proofOf(actor))
	}
	return proof
}

func (w witness) wouldFetch(f fetch) bool {
	host := w.host
	if host == "" {
		host = domain.Of(f.announcer)
	}
	foreign := host != "" && f.host != host
	switch f.when {
	case always:
		return true
	case ifUngrouped:
		return foreign && w.group(f.announcer) == ""
	case ifBoosted:
		return foreign && w.group(f.announcer) == "" && w.trusted
	default:
		return foreign
	}
}
