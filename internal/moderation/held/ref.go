package held

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"

	"fedigate/inspect"
	"fedigate/internal/store"
)

// Ref leads from an ActivityPub id to an Item. Anyone can send something under any id,
// so one id may have several, each with its own carrier. Its JSON form is stored.
type Ref struct {
	// ID and State are the Item's.
	ID     string `json:"id"`
	State  State  `json:"state"`
	Author string `json:"author"`
	// Exact is a digest of the id with its fragment. A server tells posts apart by that whole id.
	Exact string `json:"exact"`
	// Everyone is set when the id is proven to be the author's, and the item was held for its content and not for
	// how it came. Otherwise the Ref applies only to what its Carrier brings.
	Everyone bool   `json:"everyone,omitempty"`
	Carrier  string `json:"carrier"`
	Verified bool   `json:"verified,omitempty"`
	Post     bool   `json:"post,omitempty"`
	// MayHave is set when the server probably has the post already: the Item is an edit, or is Published.
	MayHave   bool `json:"may_have,omitempty"`
	Published bool `json:"published,omitempty"`
	// Versions has the contentDigest of each version, and Deliveries the key of each delivery.
	Versions   []string `json:"gists,omitempty"`
	Deliveries []string `json:"parcels,omitempty"`
}

func digest(parts ...string) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", parts))
	return hex.EncodeToString(sum[:12])
}

// contentParts lists the texts and links by which a moderator judges a post.
func contentParts(ev *inspect.Event) []string {
	v := versionOf(ev, ev.Content.Published)
	return slices.Concat(strings.Split(v.Text, "\n"), v.Links, v.Pictures, v.About, ev.Content.Mentions)
}

func contentDigest(ev *inspect.Event) string { return digest(contentParts(ev)...) }

// plainID leaves the fragment out of a post's id, because a fetch does not send it. An activity's id keeps its
// fragment, which is often all that tells two activities apart.
func plainID(id string, post bool) string {
	if post {
		id, _, _ = strings.Cut(id, "#")
	}
	return id
}

// refName returns the name under which the Refs of an Event are stored.
func refName(ev *inspect.Event) string { return plainID(ev.ID, isPost(ev.Kind)) }

func loadRefs(ctx context.Context, s store.Reader, name string) ([]Ref, error) {
	refs, err := store.GetJSON[[]Ref](ctx, s, store.Held, refsPrefix+digest(name))
	if errors.Is(err, store.ErrNotFound) {
		err = nil
	}
	return refs, err
}

// RefsOf returns the Refs under an Event's own id.
func RefsOf(ctx context.Context, s store.Reader, ev *inspect.Event) ([]Ref, error) {
	if ev.ID == "" {
		return nil, nil
	}
	return loadRefs(ctx, s, refName(ev))
}

// RefsAt returns the Refs under an id that an Event points at.
func RefsAt(ctx context.Context, s store.Reader, ev *inspect.Event, id string) ([]Ref, error) {
	return loadRefs(ctx, s, plainID(id, ev.Kind != inspect.KindUndo))
}

func (r *Ref) isCarriedBy(c inspect.Carrier) bool {
	return r.Carrier == c.ID && r.Verified == c.Verified
}

// isHeldEdit reports whether the Item is a delivered edit of a post that was not held itself.
func (r *Ref) isHeldEdit() bool { return r.MayHave && !r.Published }

// AppliesTo reports whether the Ref applies to what a carrier brings.
func (r *Ref) AppliesTo(c inspect.Carrier) bool { return r.Everyone || r.isCarriedBy(c) }

// Covers reports whether an Event with the same id is a copy or an edit of the Item.
// If a stranger has only claimed the id, the real author's post is not covered.
func (r *Ref) Covers(ev *inspect.Event) bool {
	return r.AppliesTo(ev.Carrier) && (r.Everyone || ev.Edited || ev.Author == r.Author || ev.Carrier.Group)
}

// MayBeChangedBy reports whether an Event may change the Item. It may if it is proven to be the author's. If the
// Item rests on its carrier's word alone, that carrier may change it too, but only in the author's
// name, because a relay passes on anybody's Delete. A group may also speak for its moderators.
func (r *Ref) MayBeChangedBy(ev *inspect.Event, isProven bool) bool {
	isSameAuthor := ev.Author == r.Author
	isTrustedCarrier := !r.Everyone && r.Verified && r.isCarriedBy(ev.Carrier)
	return isProven && isSameAuthor || isTrustedCarrier && (isSameAuthor || ev.Carrier.Group)
}

// Approves reports whether a moderator has released exactly what ev brings.
func (r *Ref) Approves(ev *inspect.Event) bool {
	isProven := ev.Proof == inspect.ProvenAuthor
	isSamePost := ev.Author == r.Author && digest(ev.ID) == r.Exact
	if !r.State.isReleased() || !isSamePost {
		return false
	}
	if ev.Edited && ev.Unread || !isProven && !r.AppliesTo(ev.Carrier) {
		return false
	}
	// A boost changes nothing in a post that the server is known to have.
	serverHasPost := r.State == Released && r.Everyone && !r.MayHave
	isBoosted := isProven && !ev.Edited && ev.Carrier.ID != ev.Author
	return serverHasPost && isBoosted || slices.Contains(r.Versions, contentDigest(ev))
}
