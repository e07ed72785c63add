package lessons

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"fedigate/inspect"
	"fedigate/internal/base/domain"
	"fedigate/internal/match/spam"
	"fedigate/internal/record/journal"
)

// Example is an item to learn from, while it still has its text. It is never stored.
// Its JSON form goes over the control socket.
type Example struct {
	Item spam.Item `json:"item"`
	// ID is the item's ActivityPub id, if it has one.
	ID string `json:"id,omitempty"`
	// Origin is a name by which the lesson can be taken back, such as the id of a decision.
	Origin string `json:"origin,omitempty"`
	// Sender is empty for an example from a file.
	Sender Sender `json:"sender,omitzero"`
}

// Sender names the shares that a lesson counts against. An empty name has no limit.
type Sender struct {
	Author string `json:"author,omitempty"`
	// Carrier is set only if the author is not proven.
	Carrier string `json:"carrier,omitempty"`
	// Site is the registrable domain of whoever is known to have sent the item.
	Site string `json:"site,omitempty"`
}

// newSender returns the Sender of an item. Anyone can write an author's name, so an unproven
// author is counted apart from the real one, and against the carrier's share.
func newSender(author string, isProven bool, carrier string, isCarrierVerified bool) Sender {
	if isProven {
		return Sender{Author: author, Site: domain.Registrable(domain.Of(author))}
	}
	if !isCarrierVerified {
		return Sender{Author: "unverified " + author, Carrier: "unverified"}
	}
	return Sender{Author: carrier + " " + author, Carrier: carrier, Site: domain.Registrable(domain.Of(carrier))}
}

func isPost(kind inspect.Kind) bool {
	return kind == inspect.KindPost || kind == inspect.KindComment || kind == inspect.KindMessage
}

// FromEvent returns the Example of a post, a comment or a message. It is false for
// anything else, and for an item without words or links.
func FromEvent(ev *inspect.Event, origin string) (Example, bool) {
	isProven := ev.Stored || ev.Proof == inspect.ProvenAuthor
	e := Example{
		Item: itemOf(&ev.Content, 0), ID: ev.ID, Origin: origin,
		Sender: newSender(ev.Author, isProven, ev.Carrier.ID, ev.Carrier.Verified),
	}
	return e, isPost(ev.Kind) && hasText(e.Item)
}

// FromEvents returns the Example of the first post among the Events of one or more deliveries.
// If the post was edited, that is its last version. Posts that it only quotes are left out.
func FromEvents(events []inspect.Event, origin string) (example Example, found bool) {
	for i := range events {
		e, ok := FromEvent(&events[i], origin)
		isSamePost := e.ID == example.ID && e.Sender == example.Sender
		if ok && !events[i].Referenced && (!found || isSamePost) {
			example, found = e, true
		}
	}
	return example, found
}

// FromRecord is like FromEvent, for the start of an item's text that the decision log has kept.
func FromRecord(r *journal.Record) (Example, bool) {
	e := Example{
		Item: spam.Item{Text: r.Text}, ID: r.Item, Origin: r.ID,
		Sender: newSender(r.Author, r.Proven || r.Stored, r.Carrier, r.Verified),
	}
	return e, isPost(r.Kind) && hasText(e.Item)
}

// itemOf returns what the classifier reads of an item, with one rendition of each of its texts.
func itemOf(c *inspect.Content, rendition int) spam.Item {
	var parts []string
	for _, all := range [...][]string{c.Title, c.CW, c.Body} {
		if len(all) > 0 {
			parts = append(parts, all[min(rendition, len(all)-1)])
		}
	}

	item := spam.Item{Text: strings.Join(parts, "\n"), Links: c.Links, Mentions: len(c.Mentions), Hashtags: len(c.Hashtags)}
	for _, image := range c.Images {
		if image.Role == inspect.RoleMedia {
			item.Pictures++
		}
	}
	return item
}

func isMention(word string) bool { return word[0] == '@' }

// hasText reports whether an item has a link, or a word that is no mention. A lesson
// without either would teach that every bare picture is spam.
func hasText(item spam.Item) bool {
	for word := range strings.FieldsSeq(item.Text) {
		if !isMention(word) {
			return true
		}
	}
	return len(item.Links) > 0
}

// key returns the key of the example's lesson. It is the same for copies of a text that
// mention other people, so that one wave cannot push out all other lessons.
func (e *Example) key() string {
	parts := slices.DeleteFunc(strings.Fields(norm.NFC.String(e.Item.Text)), isMention)
	for _, link := range e.Item.Links {
		if !strings.Contains(e.Item.Text, link) {
			parts = append(parts, link)
		}
	}
	return digest(fmt.Sprintf("%q", parts))
}

// digest returns a short hash, so that a lesson names nobody. The digest of "" is "".
func digest(text string) string {
	if text == "" {
		return ""
	}
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:12])
}
