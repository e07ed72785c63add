package inspect

import (
	"encoding/json"
	"errors"
	"fmt"

	"fedigate/internal/domain"
)

type plainDoc struct {
	ID, Actor, Name string
	Object          json.RawMessage
}

// Parse reads the body of a request to an inbox.
func Parse(body []byte) (*Delivery, error) {
	var doc plainDoc
	if err := json.Unmarshal(body, &doc); err != nil {
		return nil, fmt.Errorf("not JSON: %w", err)
	}
	e := Event{Kind: KindOther, ID: doc.ID, Author: doc.Actor, Host: domain.Of(doc.Actor)}
	e.Content.Body = []string{string(doc.Object)}
	return &Delivery{ID: doc.ID, Actor: doc.Actor, Events: []Event{e}}, nil
}

// SignedBy records who handed the delivery over.
func (d *Delivery) SignedBy(c Carrier) {
	for i := range d.Events {
		d.Events[i].Carrier = c
		if c.Verified && c.ID == d.Events[i].Author {
			d.Events[i].Proof = ProvenAuthor
		}
	}
}

// Parse reads the document that r.URL led to.
func (r Remote) Parse(doc []byte) (*Delivery, error) {
	d, err := Parse(doc)
	if err == nil {
		d.SignedBy(r.carrier)
	}
	return d, err
}

// ParseObject reads an activity, or a bare object as its author's Create.
func ParseObject(doc []byte) (*Delivery, error) { return Parse(doc) }

// ParseProfile reads an actor document.
func ParseProfile(doc []byte) (*Profile, error) {
	var actor plainDoc
	if err := json.Unmarshal(doc, &actor); err != nil {
		return nil, fmt.Errorf("not JSON: %w", err)
	}
	return &Profile{ID: actor.ID, DisplayName: []string{actor.Name}}, nil
}

// CheckQuery refuses a query string that could add to the activity.
func CheckQuery(rawQuery string) error {
	if rawQuery != "" {
		return errors.New("query parameters could add to the activity")
	}
	return nil
}
