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
	// Exact stands for the id with its fragment, by which a server tells posts apart.
	Exact string `json:"exact"`
	// Everyone is set when the author stands behind the id, and the item was held for
	// what it is rather than for how it came. Otherwise it speaks for its carrier only.
	Everyone bool   `json:"everyone,omitempty"`
	Carrier  string `json:"carrier"`
	Verified bool   `json:"verified,omitempty"`
	Post     bool   `json:"post,omitempty"`
	// MayHave is set when the server probably has it from before: it is an edit, or Published.
	MayHave   bool `json:"may_have,omitempty"`
	Published bool `json:"published,omitempty"`
	// Gists stands for its versions, and Parcels for its deliveries.
	Gists   []string `json:"gists,omitempty"`
	Parcels []string `json:"parcels,omitempty"`
}

func digest(parts ...string) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", parts))
	return hex.EncodeToString(sum[:12])
}

// substance lists what a moderator judges a post by.
func substance(ev *inspect.Event) []string {
	v := version(ev, ev.Content.Published)
	return slices.Concat(strings.Split(v.Text, "\n"), v.Links, v.Pictures, v.About, ev.Content.Mentions)
}

func gist(ev *inspect.Event) string { return digest(substance(ev)...) }

// plainID leaves out the fragment of a post's id, which is not sent when that is fetched.
// Activities are often told apart by nothing else.
func plainID(id string, post bool) string {
	if post {
		id, _, _ = strings.Cut(id, "#")
	}
	return id
}

func nameOf(ev *inspect.Event) string { return plainID(ev.ID, isPost(ev.Kind)) }

func loadRefs(ctx context.Context, s store.Reader, name string) ([]Ref, error) {
	refs, err := store.GetJSON[[]Ref](ctx, s, store.Held, refsPrefix+digest(name))
	if errors.Is(err, store.ErrNotFound) {
		err = nil
	}
	return refs, err
}

// Of returns the Refs under an Event's own id.
func Of(ctx context.Context, s store.Reader, ev *inspect.Event) ([]Ref, error) {
	if ev.ID == "" {
		return nil, nil
	}
	return loadRefs(ctx, s, nameOf(ev))
}

// At returns the Refs under an id that an Event points at.
func At(ctx context.Context, s store.Reader, ev *inspect.Event, id string) ([]Ref, error) {
	return loadRefs(ctx, s, plainID(id, ev.Kind != inspect.KindUndo))
}

func (r *Ref) carriedBy(c inspect.Carrier) bool { return r.Carrier == c.ID && r.Verified == c.Verified }

// Binds reports whether r speaks for what a carrier brings.
func (r *Ref) Binds(c inspect.Carrier) bool { return r.Everyone || r.carriedBy(c) }

// Covers reports whether an Event under the same id is a copy or an edit of the Item.
// A stranger's claim to an id does not take in its real author's post.
func (r *Ref) Covers(ev *inspect.Event) bool {
	return r.Binds(ev.Carrier) && (r.Everyone || ev.Edited || ev.Author == r.Author || ev.Carrier.Group)
}

// Obeys reports whether an Event may change the Item: it is its author's, or comes from
// the carrier on whose word alone the Item stands. A relay passes on anybody's Delete,
// whereas a group speaks for its moderators.
func (r *Ref) Obeys(ev *inspect.Event, proven bool) bool {
	own := ev.Author == r.Author
	return proven && own || !r.Everyone && r.Verified && r.carriedBy(ev.Carrier) && (own || ev.Carrier.Group)
}

// Approves reports whether a moderator has released the very thing that ev is.
func (r *Ref) Approves(ev *inspect.Event) bool {
	proven := ev.Proof == inspect.ProvenAuthor
	if !r.State.approved() || ev.Author != r.Author || digest(ev.ID) != r.Exact || ev.Edited && ev.Unread || !proven && !r.Binds(ev.Carrier) {
		return false
	}
	// A boost changes nothing in a post that the server is known to have.
	has := r.State == Released && r.Everyone && !r.MayHave
	return has && proven && !ev.Edited && ev.Carrier.ID != ev.Author || slices.Contains(r.Gists, gist(ev))
}
