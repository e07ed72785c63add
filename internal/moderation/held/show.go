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
	// Reports lists the reports on the Item that the gate kept from the server.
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
	// About lists the ids that the post answers, quotes or points at.
	About []string `json:"about,omitempty"`
}

// Show returns an Item with its content.
func Show(ctx context.Context, s store.Reader, id string) (Detail, error) {
	e, err := load(ctx, s, id)
	if err != nil {
		return Detail{}, err
	}
	detail := Detail{Item: e.Item, Versions: []Version{}}
	deliveries, err := loadDeliveries(ctx, s, e.ID)
	if err != nil {
		return detail, err
	}

	lastShown := map[string]string{} // the contentDigest by id, to leave plain copies out
	for _, d := range deliveries {
		for i := range d.Events {
			ev := &d.Events[i]
			if content := contentDigest(ev); lastShown[ev.ID] != content {
				lastShown[ev.ID] = content
				detail.Versions = append(detail.Versions, versionOf(ev, d.Time))
			}
		}
	}
	detail.Reports, err = journal.KeptReports(ctx, s, e.ID)
	return detail, err
}

func versionOf(ev *inspect.Event, at time.Time) Version {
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

// Events returns the Events of all of an Item's deliveries, so that the Item can be judged again.
func Events(ctx context.Context, s store.Reader, id string) (events []inspect.Event, err error) {
	deliveries, err := loadDeliveries(ctx, s, id)
	for _, d := range deliveries {
		events = append(events, d.Events...)
	}
	return events, err
}
