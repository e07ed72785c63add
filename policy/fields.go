package policy

import (
	"slices"
	"strings"
)

// cost orders tests: a rule tries its cheaper ones first, and may never need the rest.
type cost uint8

const (
	free    cost = iota // in the Event
	stored              // in the gate's own records
	fetched             // one request, then cached
	heavy               // downloads and decodes pictures
)

func (c cost) String() string { return [...]string{"free", "stored", "fetched", "images"}[c] }

// topic is what a field speaks of, and so what must be proven before it may
// spare an item.
type topic uint8

const (
	ofContent topic = iota
	ofDelivery
	ofCarrier
	ofHost // the carrier's or the author's server
	ofAuthor
	ofInstance
	ofBehaviour
	ofReporter
)

// field is the one declaration of a name that rules can test.
type field struct {
	name  string
	kind  *kind
	cost  cost
	topic topic
	doc   string
	// read is nil for the kinds whose tests gather their own facts.
	read func(*subject) value
}

// circumstantial reports whether f can depend on who carried an item, and in what.
func (f *field) circumstantial() bool {
	switch f.topic {
	case ofAuthor, ofInstance:
		return false
	case ofContent:
		return f.name == "community" || f.name == "type" || f.name == "edited"
	default:
		return true
	}
}

type fieldSet struct {
	all    []*field
	byName map[string]*field
	// groups holds the prefixes, such as "author".
	groups map[string]bool
}

func newFieldSet() *fieldSet {
	k := newKinds()
	fs := &fieldSet{byName: map[string]*field{}, groups: map[string]bool{}}
	fs.all = slices.Concat(contentFields(k), deliveryFields(k), authorFields(k), instanceFields(k), standingFields(k), localFields(k), behaviourFields(k))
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
		{"history", k.history, stored, ofBehaviour, "Counts and shares among recent items", nil},
		{"campaign", k.campaign, stored, ofBehaviour, "Near-identical text, or the same picture, from many accounts", nil},
	}
}
