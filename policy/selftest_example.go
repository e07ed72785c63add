package policy

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"fedigate/inspect"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/tomldoc"
)

// example is one delivery of a [[test]].
type example struct {
	events []inspect.Event
	// given holds the values that the test sets directly, in place of reading them from the Event.
	given map[*field]value
}

// exampleDraft is an example as it is written in TOML. Some of its fields are put into a
// real activity, so that "text" has links and "title" is part of "text".
type exampleDraft struct {
	// number makes the ids of its items differ from those of other examples.
	number int
	kind   inspect.Kind
	file   *tomldoc.Node
	// eventFields holds the values that are put into the activity, by field name.
	eventFields map[string]value
	// given holds the values of all other fields.
	given map[*field]value
}

// isPartOfEvent reports whether a field of an example is put into its activity.
func isPartOfEvent(name string) bool {
	return slices.Contains([]string{
		"text", "title", "body", "cw", "alt", "link", "hashtag", "community", "visibility",
		"host", "instance.host", "carrier.host", "author.id", "author.proven", "verified", "local",
	}, name)
}

// examples reads a table of fields, and returns one example for each copy that "repeat" and
// "accounts" ask for. keys reads the other keys that the table may have.
func (c *compiler) examples(n *tomldoc.Node, keys tomldoc.Keys) []example {
	const maxCopies = 1000
	c.exampleCount++
	d := exampleDraft{number: c.exampleCount, given: map[*field]value{}, eventFields: map[string]value{}}
	repeat, accounts := 1, 1
	keys["on"] = func(v *tomldoc.Node) { d.kind = readKind(v) }
	keys["file"] = func(v *tomldoc.Node) { d.file = v }
	keys["repeat"] = func(v *tomldoc.Node) { repeat = v.Int(1, maxCopies) }
	keys["accounts"] = func(v *tomldoc.Node) { accounts = v.Int(1, maxCopies) }
	for _, e := range n.Children {
		if read := keys[e.Name]; read != nil {
			read(e)
			continue
		}
		c.eachField(e, "", slices.Sorted(maps.Keys(keys)), func(f *field, v *tomldoc.Node) {
			switch {
			case f.kind.parseValue == nil:
				v.Errorf(`a test cannot set this; for history and campaigns use "repeat", "accounts" or "earlier"`)
			case isPartOfEvent(f.name) && n.Get("file") == nil:
				d.eventFields[f.name] = f.kind.parseValue(v, c.opts.Now)
			default:
				d.given[f] = f.kind.parseValue(v, c.opts.Now)
			}
		})
	}

	if d.file != nil {
		return []example{{events: c.fileEvents(d.file), given: d.given}}
	}
	var all []example
	for i := range min(repeat*accounts, maxCopies) {
		ev, err := d.event(i, i%accounts)
		if err != nil {
			n.Errorf("%v", err)
			return nil
		}
		all = append(all, example{events: []inspect.Event{ev}, given: d.given})
	}
	return all
}

// fileEvents reads an activity from a file, as if its actor had signed it.
func (c *compiler) fileEvents(n *tomldoc.Node) []inspect.Event {
	raw, err := c.opts.ReadFile(n.FilePath())
	if err != nil {
		n.Errorf("%v", err)
		return nil
	}
	delivery, err := inspect.ParseObject(raw)
	if err != nil {
		n.Errorf("%s: %v", n.Value, err)
		return nil
	}
	delivery.SignedBy(inspect.Carrier{ID: delivery.Actor, Host: domain.Of(delivery.Actor), Verified: true})
	return delivery.Events
}

// first returns the first text of the first of the named fields that has one.
func (d *exampleDraft) first(names ...string) string {
	for _, name := range names {
		if all := d.eventFields[name].texts; len(all) > 0 {
			return all[0]
		}
	}
	return ""
}

func (d *exampleDraft) flag(name string, otherwise bool) bool {
	if v, ok := d.eventFields[name]; ok {
		return v.flag
	}
	return otherwise
}

// event builds one copy of the example, by one of its accounts.
func (d *exampleDraft) event(serial, account int) (inspect.Event, error) {
	host := cmp.Or(d.first("instance.host", "host"), domain.Of(d.first("author.id")), fmt.Sprintf("sender%d.example", account))
	author := cmp.Or(d.first("author.id"), "https://"+host+"/users/author")
	if account > 0 {
		author += fmt.Sprint(account)
	}
	content, err := d.content(author)
	if err != nil {
		return inspect.Event{}, err
	}

	ev := inspect.Event{
		Kind:      cmp.Or(d.kind, inspect.KindPost),
		ID:        fmt.Sprintf("%s/%d/%d", author, d.number, serial),
		Author:    author,
		Host:      host,
		Community: d.first("community"),
		Content:   content,
		Carrier:   inspect.Carrier{ID: author, Host: cmp.Or(d.first("carrier.host"), host), Verified: d.flag("verified", true)},
	}
	if ev.Carrier.Host != host {
		ev.Carrier.ID = "https://" + ev.Carrier.Host + "/carrier"
	}
	if d.kind == "" && content.Visibility == inspect.Direct {
		ev.Kind = inspect.KindMessage
	}
	ev.Local = d.flag("local", d.kind == inspect.KindSignup)
	ev.Stored = ev.Local
	if d.kind == inspect.KindReport {
		ev.Reported = &inspect.Reported{Kind: inspect.KindPost, ID: ev.ID, Author: author, Host: host}
	}
	if d.flag("author.proven", ev.Carrier.Verified && ev.Carrier.Host == host) {
		ev.Proof = inspect.ProvenAuthor
	}
	return ev, nil
}

// content builds the example's Content. The text goes through the real parser, which finds its links and images.
func (d *exampleDraft) content(author string) (inspect.Content, error) {
	texts := func(name string) []string { return d.eventFields[name].texts }
	type source struct {
		Content   string `json:"content"`
		MediaType string `json:"mediaType"`
	}
	var content inspect.Content
	for _, body := range slices.Concat(texts("text"), texts("body")) {
		doc, err := json.Marshal(struct {
			Type         string `json:"type"`
			ID           string `json:"id"`
			AttributedTo string `json:"attributedTo"`
			Source       source `json:"source"`
		}{Type: "Note", ID: author + "/note", AttributedTo: author, Source: source{Content: body, MediaType: "text/markdown"}})
		if err != nil {
			return content, err
		}
		delivery, err := inspect.ParseObject(doc)
		if err != nil {
			return content, err
		}
		part := delivery.Events[0].Content
		content.Body = append(content.Body, part.Body...)
		content.Links = append(content.Links, part.Links...)
		content.Images = append(content.Images, part.Images...)
	}

	content.Title = texts("title")
	content.CW = texts("cw")
	content.Alt = texts("alt")
	content.Hashtags = texts("hashtag")
	content.Links = append(content.Links, texts("link")...)
	content.Visibility = cmp.Or(inspect.Visibility(d.first("visibility")), inspect.Public)
	if d.kind == inspect.KindMessage {
		content.Visibility = inspect.Direct
	}
	return content, nil
}
