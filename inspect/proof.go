package inspect

import (
	"slices"

	"fedigate/internal/base/domain"
)

// claim is an Event before its signer is known.
type claim struct {
	event Event
	// forwarders lists the actors who passed the item on within the document. A server signs what it
	// forwards or announces without checking it. So a signature proves an item only as far as it also
	// proves each of these actors.
	forwarders []string
	// maxProof is the highest Proof that the Event can get, whoever signed.
	maxProof Proof
	// announcer is the actor of the outermost Announce, if there is one.
	announcer string
	// onlyWraps is set for an Announce that holds all its items in full. If a group signed it, it is
	// no boost, and only its items become Events.
	onlyWraps bool
}

// pendingFetch is a Remote before its signer is known.
type pendingFetch struct {
	url string
	// host is the only host whose copy of the object a server would trust.
	host       string
	when       fetchCondition
	announcer  string
	edited     bool
	referenced bool
}

// A fetchCondition says when a server fetches an object.
type fetchCondition uint8

const (
	fetchAlways fetchCondition = iota
	// fetchIfForeign holds if the signer is on another host than the object. The conditions
	// below all include this one.
	fetchIfForeign
	// fetchIfForwarded compares the signer's host with that of the activity's actor.
	fetchIfForwarded
	// fetchUnlessFromGroup holds unless a verified group announced the object.
	fetchUnlessFromGroup
	// fetchIfBoosted holds only if the signer is verified, and is not a group.
	fetchIfBoosted
)

// origin is who answers for a document: its signer, or the host that served it.
type origin struct {
	carrier  Carrier
	host     string
	verified bool
	// isFetched is set if we fetched the document from host, and unset for a delivery.
	isFetched bool
	community string
}

// SignedBy records who handed the delivery over, verified or not. It then works out what depends on
// that: each Event's Proof and Community, whether an Announce is a boost, and which objects a server
// would fetch. It overwrites the Events in place.
func (d *Delivery) SignedBy(c Carrier) {
	d.resolve(origin{carrier: c, host: c.Host, verified: c.Verified})
}

// resolve makes Events from the claims, and Remote from the pending fetches.
func (d *Delivery) resolve(w origin) {
	d.Events = slices.Grow(d.Events[:0], len(d.claims))
	d.Remote = nil
	ceiling := w.proofOfAll(d.forwarders)
	for i := range d.claims {
		c := &d.claims[i]
		e := c.event
		group := w.carryingGroup(c.announcer)
		if c.onlyWraps && group != "" && e.Author == group {
			continue
		}
		e.Carrier = w.carrier
		if w.verified {
			e.Proof = min(w.proofOf(e.Author), w.proofOfAll(c.forwarders), c.maxProof, ceiling)
		}
		if group != "" && e.Kind != KindCommunity && !e.Referenced {
			e.Community = group
			e.Content.Mentions = without(e.Content.Mentions, group)
		}
		d.Events = append(d.Events, e)
	}

	for _, f := range d.fetches {
		// What is both quoted and delivered by URL is listed twice, since a quote need not be read.
		listed := func(r Remote) bool { return r.URL == f.url && (f.referenced || !r.Referenced) }
		if w.wouldFetch(f) && !slices.ContainsFunc(d.Remote, listed) {
			d.Remote = append(d.Remote, Remote{
				URL:        f.url,
				Referenced: f.referenced,
				carrier:    w.carrier,
				community:  w.carryingGroup(f.announcer),
				edited:     f.edited,
			})
		}
	}
}

// carryingGroup returns the group that is known to have carried an item, or "".
func (w origin) carryingGroup(announcer string) string {
	if w.carrier.Verified && w.carrier.Group && announcer == w.carrier.ID && !w.isFetched {
		return announcer
	}
	return w.community
}

// proofOf returns how far the origin proves that actor did something.
func (w origin) proofOf(actor string) Proof {
	switch {
	case w.host == "" || domain.Of(actor) != w.host:
		return Unproven
	case w.isFetched || actor == w.carrier.ID:
		return ProvenAuthor
	}
	return ProvenHost
}

func (w origin) proofOfAll(actors []string) Proof {
	proof := ProvenAuthor
	for _, actor := range actors {
		proof = min(proof, w.proofOf(actor))
	}
	return proof
}

// wouldFetch reports whether the condition of f holds for a document from this origin.
func (w origin) wouldFetch(f pendingFetch) bool {
	host := w.host
	if host == "" {
		host = domain.Of(f.announcer)
	}
	foreign := host != "" && f.host != host
	switch f.when {
	case fetchAlways:
		return true
	case fetchUnlessFromGroup:
		return foreign && w.carryingGroup(f.announcer) == ""
	case fetchIfBoosted:
		return foreign && w.carryingGroup(f.announcer) == "" && w.verified
	default:
		return foreign
	}
}
