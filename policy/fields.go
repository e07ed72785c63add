package policy

import (
	"slices"
	"strings"
)

// field is the one declaration of a name that rules can test. The parser, explanations and
// the reference page all read it. To add a field, add an entry to one of the lists in fields_*.go.
type field struct {
	name string
	kind *kind
	// cost is costFree if it is left out.
	cost  cost
	topic topic
	// doc is the field's line on the reference page.
	doc string
	// read is called at most once for each item. It is nil for the kinds, such as
	// history, whose matchers gather their own facts.
	read func(*subject) value
}

// cost orders tests. A rule tries its cheaper tests first, and may never need the others.
type cost uint8

const (
	costFree       cost = iota // the value is in the Event
	costStored                 // it is in the gate's own records
	costFetched                // it takes one request, and is then cached
	costImages                 // pictures must be downloaded and decoded
	costOCR                    // another program must read the pictures
	costClassifier             // the item is sent to an outside service
)

func (c cost) String() string {
	return [...]string{"free", "stored", "fetched", "images", "ocr", "classifier"}[c]
}

// topic is what a field describes. It decides what must be proven before a match
// may exempt an item; see checkProof.
type topic uint8

const (
	ofContent topic = iota
	ofDelivery
	ofCarrier
	ofHost // the carrier's or the author's server
	ofAuthor
	ofInstance // the author's server
	ofBehaviour
	ofReporter
)

// dependsOnCarrier reports whether f can depend on who delivered an item, and in which activity.
func (f *field) dependsOnCarrier() bool {
	switch f.topic {
	case ofAuthor, ofInstance:
		return false
	case ofContent:
		return f.name == "community" || f.name == "type" || f.name == "edited"
	default:
		return true
	}
}

func (f *field) isAboutServer() bool {
	return f.topic == ofInstance || f.topic == ofHost || f.topic == ofCarrier
}

// identifiesServer is like isAboutServer, but includes the sender's IP address.
func (f *field) identifiesServer() bool { return f.isAboutServer() || f.name == "ip" }

func (f *field) isAboutApplicant() bool {
	return f.name == "author.email" || f.name == "author.email_domain" || f.name == "author.answer"
}

// readsNoContent reports whether f says nothing about what an item shows, or about its author's account.
func (f *field) readsNoContent() bool {
	return f.isAboutServer() || f.name == "type" || f.topic == ofDelivery && f.name != "author.proven"
}

// fieldSet holds every field, in the order of the reference page.
type fieldSet struct {
	all    []*field
	byName map[string]*field
	// groups holds the prefixes, such as "author".
	groups map[string]bool
}

func newFieldSet() *fieldSet {
	k := newKinds()
	fs := &fieldSet{byName: map[string]*field{}, groups: map[string]bool{}}
	fs.all = slices.Concat(
		contentFields(k), activityFields(k), imageFields(k), deliveryFields(k), authorFields(k), instanceFields(k),
		authorRecordFields(k), instanceRecordFields(k), newcomerFields(k), reporterFields(k), behaviourFields(k),
	)
	for _, f := range fs.all {
		fs.byName[f.name] = f
		if group, _, ok := strings.Cut(f.name, "."); ok {
			fs.groups[group] = true
		}
	}
	return fs
}

// names lists the fields, and then their groups.
func (fs *fieldSet) names() []string {
	var names, groups []string
	for _, f := range fs.all {
		names = append(names, f.name)
		if group, _, ok := strings.Cut(f.name, "."); ok {
			groups = append(groups, group)
		}
	}
	return append(names, slices.Compact(groups)...)
}

func behaviourFields(k kinds) []*field {
	return []*field{
		{
			name: "history", kind: k.history, cost: costStored, topic: ofBehaviour,
			doc: "Counts and shares among recent items",
		},
		{
			name: "campaign", kind: k.campaign, cost: costStored, topic: ofBehaviour,
			doc: "Near-identical text, or the same picture, from many accounts",
		},
	}
}
