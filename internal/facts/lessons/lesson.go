package lessons

import (
	"cmp"
	"encoding/binary"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"time"

	"fedigate/internal/match/spam"
)

// Label says what a lesson teaches, and who chose it. The values are stored.
type Label string

// The labels. A moderator gives the first two. The gate picks Sampled lessons, which are honest, by itself.
const (
	Spam    Label = "spam"
	Honest  Label = "honest"
	Sampled Label = "sampled"
)

// These bound the lessons of each Label. Beyond a bound, the oldest lessons go.
const (
	// MaxPerLabel is the bound for all senders together.
	MaxPerLabel = 1000

	maxPerAuthor      = 5
	maxPerCarrier     = 50
	maxPerSite        = 250
	maxSampledPerSite = 100
)

// lesson is one stored record. Everything in it that could name a person or an item is a digest.
type lesson struct {
	key string

	Label Label `json:"label"`
	// Time orders the lessons. No two that one gate writes have the same.
	Time     time.Time `json:"time"`
	Item     string    `json:"item,omitempty"`
	Origin   string    `json:"origin,omitempty"`
	Sender   Sender    `json:"sender,omitzero"`
	Features features  `json:"features"`
}

// newLesson returns the lesson for an example, still without its features.
func newLesson(e *Example, label Label, at time.Time) *lesson {
	return &lesson{
		key: e.key(), Label: label, Time: at, Item: digest(e.ID), Origin: digest(e.Origin),
		Sender: Sender{Author: digest(e.Sender.Author), Carrier: digest(e.Sender.Carrier), Site: digest(e.Sender.Site)},
	}
}

// isSameItem reports whether two lessons are versions of one item. The sender has to be the
// same too, because anyone can give an item the id of another.
func (l *lesson) isSameItem(other *lesson) bool {
	return l.Item != "" && l.Item == other.Item && l.Sender.Author == other.Sender.Author
}

// features is stored as the differences between neighbours, which take under two bytes each.
type features []spam.Feature

var errDamaged = errors.New("the features of a lesson are damaged")

func (f features) MarshalJSON() ([]byte, error) {
	var packed []byte
	var previous spam.Feature
	for _, feature := range f {
		packed = binary.AppendUvarint(packed, uint64(feature-previous))
		previous = feature
	}
	return json.Marshal(packed)
}

func (f *features) UnmarshalJSON(raw []byte) error {
	var packed []byte
	if err := json.Unmarshal(raw, &packed); err != nil {
		return err
	}

	var all features
	var feature spam.Feature
	for len(packed) > 0 {
		difference, size := binary.Uvarint(packed)
		if size <= 0 || len(all) == spam.MaxFeatures {
			return errDamaged
		}
		feature += spam.Feature(difference)
		all, packed = append(all, feature), packed[size:]
	}
	*f = slices.Clone(all) // without the spare room
	return nil
}

// lessonSet holds lessons by their keys.
type lessonSet map[string]*lesson

// oldestFirst returns the lessons in an order that is the same on every gate.
func (s lessonSet) oldestFirst() []*lesson {
	return slices.SortedFunc(maps.Values(s), func(a, b *lesson) int {
		return cmp.Or(a.Time.Compare(b.Time), cmp.Compare(a.key, b.key))
	})
}

// share is a group of lessons whose number is bounded.
type share struct {
	label Label
	// name is a digest from a Sender, or "all".
	name  string
	limit int
}

func (l *lesson) shares() []share {
	siteLimit := maxPerSite
	if l.Label == Sampled {
		siteLimit = maxSampledPerSite
	}
	all := []share{
		{l.Label, "all", MaxPerLabel},
		{l.Label, l.Sender.Site, siteLimit},
		{l.Label, l.Sender.Carrier, maxPerCarrier},
		{l.Label, l.Sender.Author, maxPerAuthor},
	}
	return slices.DeleteFunc(all, func(s share) bool { return s.name == "" })
}

// surplus returns the lessons that have to go. Those are the oldest in each share that is too
// large, older versions of an item, and what was sampled from an author who has sent spam.
func (s lessonSet) surplus() (surplus []*lesson) {
	spammers := map[string]bool{}
	for _, l := range s {
		if l.Label == Spam {
			spammers[l.Sender.Author] = true
		}
	}

	used := map[share]int{}
	isFull := func(s share) bool { return used[s] >= s.limit }
	keptByItem := map[string][]*lesson{}
	for _, l := range slices.Backward(s.oldestFirst()) {
		shares := l.shares()
		isOutdated := slices.ContainsFunc(keptByItem[l.Item], l.isSameItem)
		isSuspect := l.Label == Sampled && spammers[l.Sender.Author]
		if isOutdated || isSuspect || slices.ContainsFunc(shares, isFull) {
			surplus = append(surplus, l)
			continue
		}

		for _, s := range shares {
			used[s]++
		}
		if l.Item != "" {
			keptByItem[l.Item] = append(keptByItem[l.Item], l)
		}
	}
	return surplus
}

// nextTime returns a time for a new lesson that is after all others, even if the clock was set back.
func (s lessonSet) nextTime(now time.Time) time.Time {
	for _, l := range s {
		if !now.After(l.Time) {
			now = l.Time.Add(time.Nanosecond)
		}
	}
	return now
}
