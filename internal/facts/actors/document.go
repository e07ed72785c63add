package actors

import (
	"cmp"
	"crypto"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"

	"fedigate/inspect"
	"fedigate/internal/base/identity"
	"fedigate/internal/base/rawjson"
	"fedigate/internal/web/signature"
)

var errNotActor = errors.New("neither an actor nor a key")

// object is a JSON object whose values are not parsed yet. Unlike a struct, it matches names with their
// exact case.
type object map[string][]byte

// parseDocument makes a record of the authoritative document that url gave.
func parseDocument(url string, doc []byte) (*record, error) {
	top := asObject(doc)
	r := &record{Actor: top.id("id")}
	own := documentURL(r.Actor) == url
	types := top.ids("type")
	switch {
	case !slices.ContainsFunc(types, isActorType):
		// Some servers let users set any property on a post, so a post is never a
		// signer. A bare key counts only if its owner lists it.
		r.Pointer = true
		k := parseKey(top, url)
		if own && k.SPKI != nil {
			r.Keys = []key{k}
		}
		r.Actor = top.id("owner")
		if r.Actor == "" {
			r.Actor = top.id("controller")
		}
	case !own: // an alias or a stub, which only points at the actor
		r.Pointer = true
	default:
		r.Group = slices.Contains(types, "Group") || slices.Contains(types, "Feed")
		r.Keys = listedKeys(top, url)
		// A profile that cannot be read must not cost the actor its keys.
		if p, err := inspect.ParseProfile(doc); err == nil {
			r.Profile = boundProfile(p)
			r.Profile.Followers, r.Profile.Outbox = top.id("followers"), top.id("outbox")
			if h, ok := identity.ParseHandle(rawjson.String(top["webfinger"])); ok {
				r.Profile.WebFinger = h.String()
				r.Profile.Name = cmp.Or(r.Profile.Name, strings.Clone(h.Name))
			}
		}
	}
	if r.Actor == "" {
		return nil, fmt.Errorf("%.100q is %w", strings.SplitN(url, "?", 2)[0], errNotActor)
	}
	return r, r.prepare()
}

func isActorType(name string) bool {
	// Feed is PieFed's.
	return slices.Contains([]string{"Person", "Group", "Service", "Application", "Organization", "Feed"}, name)
}

// listedKeys returns the keys in an actor document. A key may be listed by its id alone.
func listedKeys(actor object, url string) []key {
	var keys []key
	for _, raw := range slices.Concat(entries(actor["publicKey"]), entries(actor["assertionMethod"])) {
		entry := asObject(raw)
		if entry == nil {
			entry = object{"id": raw}
		}
		k := parseKey(entry, url)
		if len(keys) < maxKeys && (k.ID != "" || k.SPKI != nil) {
			keys = append(keys, k)
		}
	}
	return keys
}

// parseKey reads one key. If the key is of a kind that we cannot use, the result has only its ID.
func parseKey(entry object, url string) key {
	k := key{ID: entry.id("id")}
	if strings.HasPrefix(k.ID, "#") {
		k.ID = url + k.ID
	}
	var public crypto.PublicKey
	var err error
	if multibase := rawjson.String(entry["publicKeyMultibase"]); multibase != "" {
		public, err = signature.ParseMultikey(multibase)
	} else {
		public, err = signature.ParseKey(rawjson.String(entry["publicKeyPem"]))
	}
	if err == nil {
		k.SPKI, _ = x509.MarshalPKIXPublicKey(public) // cannot fail for RSA or Ed25519
	}
	return k
}

// ids reads a property that holds strings or objects with an id, one or several.
func (o object) ids(name string) []string {
	var ids []string
	for _, raw := range entries(o[name]) {
		if inner := asObject(raw); inner != nil {
			raw = inner["id"]
		}
		id := rawjson.String(raw)
		if id != "" && len(id) <= maxURL {
			ids = append(ids, id)
		}
	}
	return ids
}

func (o object) id(name string) string {
	if ids := o.ids(name); len(ids) > 0 {
		return ids[0]
	}
	return ""
}

// entries returns the first few members of an array, or else the one value.
func entries(raw []byte) [][]byte {
	if !rawjson.IsArray(raw) {
		if raw == nil {
			return nil
		}
		return [][]byte{raw}
	}
	var first [][]byte
	for entry := range rawjson.Elements(raw) {
		first = append(first, entry)
		if len(first) == maxKeys {
			break
		}
	}
	return first
}

// asObject returns nil for JSON of another kind.
func asObject(raw []byte) object { return rawjson.Object(raw) }
