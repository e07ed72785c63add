package held

import (
	"context"
	"slices"
	"strings"
	"time"

	"fedigate/inspect"
	"fedigate/internal/record/journal"
	"fedigate/internal/store"
)

// Detail is an Item with all that a release would bring in, private or not.
type Detail struct {
	Item
	// Versions are oldest first, and empty once the content is gone. A moderator must see
	// them all: Misskey, for one, goes on showing the first after an edit.
	Versions []Version `json:"versions"`
	// Reports lists the reports on it that were kept from the server.
	Reports []journal.KeptReport `json:"reports,omitempty"`
}

// Version is one post, or one edit of it, as a reader could be shown it.
type Version struct {
	Time   time.Time    `json:"time"`
	Kind   inspect.Kind `json:"kind"`
	Item   string       `json:"item,omitempty"`
	Author string       `json:"author,omitempty"`
	Edited bool         `json:"edited,omitempty"`
	// Text has every rendition of the title, the warning, the body and the rest, as plain text.
	Text  string   `json:"text,omitempty"`
	Links []string `json:"links,omitempty"`
	// Pictures holds URLs of the sender's choice, which nobody has checked.
	Pictures []string `json:"pictures,omitempty"`
	// About lists what it answers, quotes or points at.
	About []string `json:"about,omitempty"`
}

// Show returns an Item with its content.
func Show(ctx context.Context, s store.Reader, id string) (Detail, error) {
	e, err := load(ctx, s, id)
	if err != nil {
		return Detail{}, err
	}
	parcels, err := loadParcels(ctx, s, e.ID)
	d, shown := Detail{Item: e.Item, Versions: []Version{}}, map[string]string{}
	for _, p := range parcels {
		for i := range p.Events {
			if ev := &p.Events[i]; shown[ev.ID] != gist(ev) {
				d.Versions, shown[ev.ID] = append(d.Versions, version(ev, p.Time)), gist(ev)
			}
		}
	}
	if err == nil {
		d.Reports, err = journal.KeptReports(ctx, s, e.ID)
	}
	return d, err
}

func version(ev *inspect.Event, at time.Time) Version {
	c := &ev.Content
	v := Version{
		Time: at, Kind: ev.Kind, Item: ev.ID, Author: ev.Author, Edited: ev.Edited, Links: c.Links,
		Text: strings.Join(slices.Concat(c.Title, c.CW, c.Body, c.Alt, c.Other), "\n"), About: slices.Concat(ev.Parents, ev.Targets),
	}
	for _, image := range c.Images {
		if image.Role != inspect.RoleEmoji && !slices.Contains(v.Pictures, image.URL) {
			v.Pictures = append(v.Pictures, image.URL)
		}
	}
	return v
}

// Events returns all that an Item's deliveries held, for judging it again.
func Events(ctx context.Context, s store.Reader, id string) (events []inspect.Event, err error) {
	parcels, err := loadParcels(ctx, s, id)
	for _, p := range parcels {
		events = append(events, p.Events...)
	}
	return events, err
}
