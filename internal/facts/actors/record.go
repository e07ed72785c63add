package actors

import (
	"crypto"
	"errors"
	"slices"
	"strings"
	"time"

	"fedigate/inspect"
	"fedigate/internal/web/signature"
)

const (
	maxURL  = 2 << 10
	maxKeys = 10 // the same as in Mastodon

	// These bound the bytes that are kept of each part of a profile.
	maxName        = 256
	maxDisplayName = 2 << 10
	maxBio         = 48 << 10
	maxImages      = 12 << 10

	entryOverhead = 16 // bytes counted for each string in a list
)

// record is what is kept of one fetched document. Its JSON is a stored format. It
// does not change once it is shared.
type record struct {
	// Actor is the document's own id or, in a Pointer, the owner that it claims.
	Actor   string         `json:"actor"`
	Pointer bool           `json:"pointer,omitzero"`
	Group   bool           `json:"group,omitzero"`
	Keys    []key          `json:"keys,omitzero"`
	Profile *storedProfile `json:"profile,omitzero"`
	Fetched time.Time      `json:"fetched"`
	// Changed is set when the actor has announced an edit since it was fetched.
	Changed bool `json:"changed,omitzero"`

	profile     *inspect.Profile
	fetchNumber uint64 // the number of the fetch, or zero if the record was read from the store
}

// key is one of an actor's public keys. It has no SPKI if it is listed by its id alone, or is of a kind
// that we cannot use.
type key struct {
	ID   string `json:"id"`
	SPKI []byte `json:"spki,omitzero"`

	public crypto.PublicKey
}

type storedProfile struct {
	Name        string        `json:"name,omitzero"`
	DisplayName []string      `json:"display_name,omitzero"`
	Bio         []string      `json:"bio,omitzero"`
	Bot         bool          `json:"bot,omitzero"`
	Published   time.Time     `json:"published,omitzero"`
	Birthday    time.Time     `json:"birthday,omitzero"`
	Images      []storedImage `json:"images,omitzero"`
	// WebFinger is the handle that the actor claims (FEP-2c59).
	WebFinger string `json:"webfinger,omitzero"`
	// Followers and Outbox are the addresses of its collections.
	Followers string `json:"followers,omitzero"`
	Outbox    string `json:"outbox,omitzero"`
	HasAvatar *bool  `json:"has_avatar,omitzero"`
}

type storedImage struct {
	URL      string            `json:"url"`
	Blurhash string            `json:"blurhash,omitzero"`
	Role     inspect.ImageRole `json:"role"`
}

// prepare fills in the fields that are not stored. It is also called for a record that was just fetched, so
// that a restart changes no verdict.
func (r *record) prepare() error {
	if r.Actor == "" {
		return errors.New("record names no actor")
	}
	for i, k := range r.Keys {
		if k.SPKI != nil {
			public, err := signature.ParseDER(k.SPKI)
			if err != nil {
				return err
			}
			r.Keys[i].public = public
		}
	}
	p := r.Profile
	if p == nil {
		return nil
	}
	r.profile = &inspect.Profile{
		ID: r.Actor, Name: p.Name, DisplayName: p.DisplayName, Bio: p.Bio,
		Bot: p.Bot, Group: r.Group, Published: p.Published, Birthday: p.Birthday, HasAvatar: p.HasAvatar,
	}
	for _, image := range p.Images {
		r.profile.Images = append(r.profile.Images, inspect.Image{URL: image.URL, Blurhash: image.Blurhash, Role: image.Role})
	}
	return nil
}

// candidates returns the key called keyID or, failing that, all keys: Misskey's
// /publickey is not among the ids that its actor lists.
func (r *record) candidates(keyID string) []key {
	if i := slices.IndexFunc(r.Keys, func(k key) bool { return k.ID == keyID && k.public != nil }); i >= 0 {
		return r.Keys[i : i+1]
	}
	if i := slices.IndexFunc(r.Keys, func(k key) bool { return k.ID == keyID }); i >= 0 {
		return r.Keys[i : i+1]
	}
	return r.Keys
}

func (r *record) key(id string) crypto.PublicKey {
	if i := slices.IndexFunc(r.Keys, func(k key) bool { return k.ID == id }); i >= 0 {
		return r.Keys[i].public
	}
	return nil
}

// size estimates the bytes held in memory.
func (r *record) size() int {
	const structs = 512
	n := structs + len(r.Actor)
	for _, k := range r.Keys {
		n += 8*entryOverhead + len(k.ID) + 3*len(k.SPKI)
	}
	if p := r.Profile; p != nil {
		n += len(p.Followers) + len(p.Outbox) + len(p.Name) + len(p.WebFinger)
		for _, text := range slices.Concat(p.DisplayName, p.Bio) {
			n += entryOverhead + len(text)
		}
		for _, image := range p.Images {
			n += image.size()
		}
	}
	return n
}

func (i storedImage) size() int { return 6*entryOverhead + len(i.URL) + len(i.Blurhash) }

// boundProfile returns the part of a profile that is kept, cut to the limits above.
func boundProfile(p *inspect.Profile) *storedProfile {
	stored := &storedProfile{
		Name: cut(p.Name, maxName), DisplayName: cutAll(p.DisplayName, maxDisplayName), Bio: cutAll(p.Bio, maxBio),
		Bot: p.Bot, Published: storable(p.Published), Birthday: storable(p.Birthday), HasAvatar: p.HasAvatar,
	}
	room := maxImages
	for _, from := range p.Images {
		image := storedImage{URL: strings.Clone(from.URL), Blurhash: strings.Clone(from.Blurhash), Role: from.Role}
		if image.size() <= room {
			stored.Images = append(stored.Images, image)
			room -= image.size()
		}
	}
	return stored
}

// cutAll shortens texts so that together they fit into room bytes. Short texts stay whole and the long ones
// get equal shares, so padding one field cannot push out another.
func cutAll(texts []string, room int) []string {
	texts = texts[:min(len(texts), room/(4*entryOverhead))]
	lengths := make([]int, len(texts))
	for i, text := range texts {
		lengths[i] = len(text)
	}
	slices.Sort(lengths)
	room -= len(texts) * entryOverhead
	share := room
	for i, length := range lengths {
		share = room / (len(lengths) - i)
		if length > share {
			break
		}
		room -= length
	}
	var kept []string
	for _, text := range texts {
		kept = append(kept, cut(text, share))
	}
	return kept
}

// cut returns the start of text as a copy, so that the result does not keep a whole document in memory.
func cut(text string, limit int) string {
	return strings.Clone(strings.ToValidUTF8(text[:min(len(text), limit)], ""))
}

// storable drops a time that JSON cannot hold.
func storable(t time.Time) time.Time {
	t = t.UTC()
	if t.Year() < 1 || t.Year() > 9999 {
		return time.Time{}
	}
	return t
}
