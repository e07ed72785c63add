package gateactor

import (
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"time"
)

const (
	activityJSON    = "application/activity+json"
	jrdJSON         = "application/jrd+json"
	activityStreams = "https://www.w3.org/ns/activitystreams"
)

// actorDocument has what the strictest servers demand. Lemmy needs name, outbox
// and published; Mastodon and Misskey a preferredUsername of word characters;
// Akkoma an inbox on the same origin; GoToSocial a key that the actor owns.
type actorDocument struct {
	Context           []string  `json:"@context"`
	ID                string    `json:"id"`
	Type              string    `json:"type"`
	PreferredUsername string    `json:"preferredUsername"`
	Name              string    `json:"name"`
	Summary           string    `json:"summary"`
	Inbox             string    `json:"inbox"`
	Outbox            string    `json:"outbox"`
	Featured          string    `json:"featured"`
	Published         time.Time `json:"published"`
	PublicKey         publicKey `json:"publicKey"`
}

type publicKey struct {
	ID    string `json:"id"`
	Owner string `json:"owner"`
	PEM   string `json:"publicKeyPem"`
}

type collection struct {
	Context      string   `json:"@context"`
	ID           string   `json:"id"`
	Type         string   `json:"type"`
	TotalItems   int      `json:"totalItems"`
	OrderedItems []string `json:"orderedItems"`
}

// descriptor is a WebFinger answer (RFC 7033 §4.4).
type descriptor struct {
	Subject string   `json:"subject"`
	Aliases []string `json:"aliases"`
	Links   []link   `json:"links"`
}

type link struct {
	Rel  string `json:"rel"`
	Type string `json:"type"`
	Href string `json:"href"`
}

// render builds the actor's three documents, which never change.
func (a *Actor) render(origin string, key *rsa.PublicKey, created time.Time) error {
	der, err := x509.MarshalPKIXPublicKey(key)
	if err != nil {
		return err
	}
	var errs [3]error
	a.actor, errs[0] = json.Marshal(actorDocument{
		Context:           []string{activityStreams, "https://w3id.org/security/v1"},
		ID:                a.id,
		Type:              "Application",
		PreferredUsername: username,
		Name:              "fedigate",
		Summary:           "Fetches keys and posts to check the deliveries to this server. It posts nothing.",
		Inbox:             origin + Inbox,
		Outbox:            origin + outboxPath,
		Featured:          origin + outboxPath, // the empty outbox will do; GoToSocial logs an error without one
		Published:         created,
		PublicKey:         publicKey{a.signer.KeyID, a.id, string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der}))},
	})
	a.outbox, errs[1] = json.Marshal(collection{
		Context: activityStreams, ID: origin + outboxPath, Type: "OrderedCollection", OrderedItems: []string{},
	})
	a.webFinger, errs[2] = json.Marshal(descriptor{
		Subject: "acct:" + a.handle,
		Aliases: []string{a.id},
		Links:   []link{{Rel: "self", Type: activityJSON, Href: a.id}},
	})
	return errors.Join(errs[:]...)
}
