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
	// given holds the values that the test sets outright.
	given map[*field]value
}

// draft is an example as it is written. The fields that shape an Event go into a
// real activity, so that "text" has links and "title" is part of "text".
type draft struct {
	// number tells its items from those of other drafts.
	number int
	kind   inspect.Kind
	file   *tomldoc.Node
	given  map[*field]value
	// shaping holds the values of those fields, by name.
	shaping map[string]value
}

func shapesEvent(name string) bool {
	return slices.Contains([]string{
		"text", "title", "body", "cw", "alt", "link", "hashtag", "community", "visibility",
		"host", "instance.host", "carrier.host", "author.id", "author.proven", "verified", "local",
	}, name)
}

// examples reads a table of fields, and of the further keys given.
func (c *compiler) examples(n *tomldoc.Node, keys tomldoc.Keys) []example {
	const most = 1000
	c.drafts++
	d := draft{number: c.drafts, given: map[*field]value{}, shaping: map[string]value{}}
	repeat, accounts := 1, 1
	keys["on"] = func(v *tomldoc.Node) { d.kind = readKind(v) }
	keys["file"] = func(v *tomldoc.Node) { d.file = v }
	keys["repeat"] = func(v *tomldoc.Node) { repeat = v.Int(1, most) }
	keys["accounts"] = func(v *tomldoc.Node) { accounts = v.Int(1, most) }
	for _, e := range n.Children {
		if read := keys[e.Name]; read != nil {
			read(e)
			continue
		}
		c.eachField(e, "", slices.Sorted(maps.Keys(keys)), func(f *field, v *tomldoc.Node) {
			switch {
			case f.kind.give == nil:
				v.Errorf(`a test cannot set this; for history and campaigns use "repeat", "accounts" or "earlier"`)
			case shapesEvent(f.name) && n.Get("file") == nil:
				d.shaping[f.name] = f.kind.give(v, c.opts.Now)
			default:
				d.given[f] = f.kind.give(v, c.opts.Now)
			}
		})
	}
	if d.file != nil {
		return []example{{c.fileEvents(d.file), d.given}}
	}
	var all []example
	for i := range min(repeat*accounts, most) {
		ev, err := d.event(i, i%accounts)
		if err != nil {
			n.Errorf("%v", err)
			return nil
		}
		all = append(all, example{[]inspect.Event{ev}, d.given})
	}
	return all
}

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

func (d *draft) first(names ...string) string {
	for _, name := range names {
		if all := d.shaping[name].texts; len(all) > 0 {
			return all[0]
		}
	}
	return ""
}

func (d *draft) flag(name string, otherwise bool) bool {
	if v, ok := d.shaping[name]; ok {
		return v.flag
	}
	return otherwise
}

// event builds one copy of the example, by one of its accounts.
func (d *draft) event(serial, account int) (inspect.Event, error) {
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
		Kind: cmp.Or(d.kind, inspect.KindPost), ID: fmt.Sprintf("%s/%d/%d", author, d.number, serial),
		Author: author, Host: host, Community: d.first("community"), Content: content,
		Carrier: inspect.Carrier{ID: author, Host: cmp.Or(d.first("carrier.host"), host), Verified: d.flag("verified", true)},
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

func (d *draft) content(author string) (inspect.Content, error) {
	texts := func(name string) []string { return d.shaping[name].texts }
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
		}{"Note", author + "/note", author, source{body, "text/markdown"}})
		if err != nil {
			return content, err
		}
		delivery, err := inspect.ParseObject(doc)
		if err != nil {
			return content, err
		}
		part := delivery.Events[0].Content
		content.Body, content.Links = append(content.Body, part.Body...), append(content.Links, part.Links...)
		content.Images = append(content.Images, part.Images...)
	}
	content.Title, content.CW, content.Alt, content.Hashtags = texts("title"), texts("cw"), texts("alt"), texts("hashtag")
	content.Links = append(content.Links, texts("link")...)
	content.Visibility = cmp.Or(inspect.Visibility(d.first("visibility")), inspect.Public)
	if d.kind == inspect.KindMessage {
		content.Visibility = inspect.Direct
	}
	return content, nil
}
