package watch

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/identity"
)

// document is an entry of the backend's API in the form of an ActivityPub object. It goes through the same
// parser as a delivery, so that a rule reads a local post exactly as it reads a delivered one.
type document struct {
	Type         string `json:"type"`
	ID           string `json:"id,omitempty"`
	AttributedTo string `json:"attributedTo,omitempty"`
	UserName     string `json:"preferredUsername,omitempty"`
	Name         string `json:"name,omitempty"`
	Summary      string `json:"summary,omitempty"`
	Content      string `json:"content,omitempty"`
	MediaType    string `json:"mediaType,omitempty"`
	Href         string `json:"href,omitempty"`
	URL          string `json:"url,omitempty"`
	Blurhash     string `json:"blurhash,omitempty"`
	Icon         string `json:"icon,omitempty"`
	Image        string `json:"image,omitempty"`

	Source     *document  `json:"source,omitempty"`
	Attachment []document `json:"attachment,omitempty"`
	Tag        []document `json:"tag,omitempty"`
}

func sourceDocument(text string, markup backend.Markup) *document {
	mediaTypes := map[backend.Markup]string{
		backend.PlainText: "text/plain", backend.Markdown: "text/markdown",
		backend.MFM: "text/x.misskeymarkdown", backend.HTML: "text/html",
	}
	return &document{Content: text, MediaType: mediaTypes[markup]}
}

func (d *document) toEvent() (*inspect.Event, error) {
	raw, err := json.Marshal(d)
	if err != nil {
		return nil, err
	}
	delivery, err := inspect.ParseObject(raw)
	if err != nil {
		return nil, err
	}
	if len(delivery.Events) == 0 {
		return nil, errors.New("it holds nothing")
	}
	return &delivery.Events[0], nil
}

func postDocument(e *backend.Entry) *document {
	d := &document{
		Type: "Note", ID: e.Item.URL, AttributedTo: e.Author.URL, Name: e.Title, Summary: e.CW,
		Source: sourceDocument(e.Body, e.Markup),
	}
	if e.Link != "" {
		d.Attachment = append(d.Attachment, document{Type: "Link", Href: e.Link})
	}
	for _, m := range e.Media {
		d.Attachment = append(d.Attachment, document{Type: "Document", URL: m.URL, Name: m.Alt, Blurhash: m.Blurhash})
	}
	for _, text := range e.Other {
		d.Attachment = append(d.Attachment, document{Type: "PropertyValue", Name: text})
	}
	for _, who := range e.Mentions {
		h, _ := identity.Guess(who) // Mastodon gives a profile's address, which ends in the name
		d.Tag = append(d.Tag, document{Type: "Mention", Href: who, Name: h.String()})
	}
	for _, name := range e.Hashtags {
		d.Tag = append(d.Tag, document{Type: "Hashtag", Name: name, Href: "https://" + domain.Of(e.Author.URL) + "/tags/" + name})
	}
	for _, name := range e.Emoji {
		d.Tag = append(d.Tag, document{Type: "Emoji", Name: name})
	}
	for _, name := range e.Tags {
		d.Tag = append(d.Tag, document{Type: "CommunityPostTag", Name: name})
	}
	return d
}

func actorDocument(e *backend.Entry) *document {
	p := &e.Author
	d := &document{
		Type: "Person", ID: p.URL, UserName: p.Name, Name: p.DisplayName,
		Source: sourceDocument(p.Bio, e.Markup), Icon: p.Avatar, Image: p.Banner,
	}
	if e.Kind == inspect.KindCommunity {
		description := strings.Join(append([]string{e.Body}, e.Other...), "\n\n")
		d.Type, d.Name = "Group", e.Title
		d.Source = sourceDocument(description, e.Markup)
	} else if p.Bot {
		d.Type = "Service"
	}
	return d
}

// EventOf returns an entry as the rules see it. isOwnHost reports whether a host name is our server's.
func EventOf(e *backend.Entry, isOwnHost func(host string) bool) (*inspect.Event, error) {
	host := domain.Of(e.Author.URL)
	ev := &inspect.Event{
		Kind: e.Kind, ID: e.Item.URL, Author: e.Author.URL, Host: host, Community: e.Community, Edited: !e.Edited.IsZero(),
		// A remote item that was not delivered has been fetched by our server from the author's own.
		// No carrier has signed it, so before a penalty the enforcer asks the author's server again.
		Proof: inspect.ProvenAuthor, Stored: true, Local: isOwnHost(host),
	}
	ev.Carrier = inspect.Carrier{ID: ev.Author, Host: host, Verified: ev.Local, IP: e.Author.IP}
	isActor := e.Kind == inspect.KindSignup || e.Kind == inspect.KindCommunity
	if isActor || ev.Local && e.Kind != inspect.KindReport {
		actor, err := actorDocument(e).toEvent()
		if err != nil {
			return nil, fmt.Errorf("its author's profile: %w", err)
		}
		ev.Profile, ev.Content, ev.Types = actor.Profile, actor.Content, actor.Types
		if ev.Profile != nil {
			ev.Profile.Published = e.Author.Created
		}
	}
	if !isActor {
		post, err := postDocument(e).toEvent()
		if err != nil {
			return nil, err
		}
		ev.Content, ev.Types = post.Content, []string{"Create", "Note"}
	}
	addAPIFields(ev, e)
	return ev, nil
}

// addAPIFields copies what the API states directly, and what needs no parsing, into the Event.
func addAPIFields(ev *inspect.Event, e *backend.Entry) {
	c := &ev.Content
	c.Visibility, c.Published = visibility(e.Visibility), e.Published
	c.Sensitive, c.Locked, c.Pinned, c.Removed = e.Sensitive, e.Locked, e.Pinned, e.Removed
	if e.Language != "" {
		c.Languages = []string{e.Language}
	}
	if e.Parent != "" {
		ev.Parents = []string{e.Parent}
	}
	switch e.Kind {
	case inspect.KindSignup:
		ev.ID, c.Visibility = ev.Author, ""
		ev.Applicant = &inspect.Applicant{Email: e.Author.Email, Answer: e.Author.Answer, Pending: e.Author.Pending}
	case inspect.KindCommunity:
		ev.Community, c.Visibility = ev.ID, ""
	case inspect.KindReport:
		c.Visibility = ""
		ev.Types = []string{"Flag"}
		ev.Reported = Reported(e.Reported)
		ev.Targets = slices.DeleteFunc([]string{ev.Reported.ID, ev.Reported.Author}, func(id string) bool { return id == "" })
		ev.ID = cmp.Or(ev.Reported.ID, ev.Reported.Author) + "#report-" + e.Item.ID
	default:
		if e.Community != "" && e.Kind == inspect.KindPost {
			ev.Types[1] = "Page"
		}
		if ev.Edited {
			ev.Types[0] = "Update"
		}
	}
}

// Reported describes the item or the account that a report is about.
func Reported(e *backend.Entry) *inspect.Reported {
	if e == nil {
		return &inspect.Reported{}
	}
	r := &inspect.Reported{Kind: e.Kind, ID: e.Item.URL, Author: e.Author.URL, Host: domain.Of(e.Author.URL), Community: e.Community}
	if r.ID == "" {
		r.Kind = inspect.KindProfile
	}
	return r
}

func visibility(v backend.Visibility) inspect.Visibility {
	switch v {
	case backend.Direct:
		return inspect.Direct
	case backend.Followers:
		return inspect.Private
	case backend.Unlisted:
		return inspect.Unlisted
	default:
		return inspect.Public
	}
}

// lastChange returns when an entry last changed.
func lastChange(e *backend.Entry) time.Time {
	if e.Edited.After(e.Published) {
		return e.Edited
	}
	return e.Published
}
