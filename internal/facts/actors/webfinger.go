package actors

import (
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"fedigate/internal/base/domain"
	"fedigate/internal/base/identity"
	"fedigate/internal/base/lookup"
	"fedigate/internal/base/rawjson"
	"fedigate/internal/store"
	"fedigate/internal/web/fetch"
)

const (
	answerBytes    = 4 << 20
	maxAnswerBytes = 64 << 10
	maxOwners      = 4
	// recheckAfter is how long an answer that does not list an actor is believed. A name can pass to a new
	// account.
	recheckAfter = 10 * time.Minute
)

// answer is what a domain's WebFinger (RFC 7033) says of one handle. Its JSON is a stored format.
type answer struct {
	// Subject is the handle that the account is known by, which may be on another domain.
	Subject string `json:"subject,omitzero"`
	// Owners is empty if the domain does not know the name, or has no WebFinger.
	Owners  []owner   `json:"owners,omitzero"`
	Fetched time.Time `json:"fetched"`
}

// owner is an actor that has a handle. On Lemmy a user and a community can share one.
type owner struct {
	ID    string `json:"id"`
	Group bool   `json:"group,omitzero"`
}

func newAnswerCache(now func() time.Time) *lookup.Cache[*answer] {
	return lookup.New(lookup.Options[*answer]{
		Now: now, MaxBytes: answerBytes, Size: (*answer).size, MaxLoads: maxLoads, Timeout: loadTimeout,
	})
}

func (a *answer) size() int {
	n := 4*entryOverhead + len(a.Subject)
	for _, o := range a.Owners {
		n += 2*entryOverhead + len(o.ID)
	}
	return n
}

func (a *answer) lists(actorID string) bool {
	return slices.ContainsFunc(a.Owners, func(o owner) bool { return o.ID == actorID })
}

// idsFor returns the ids that h stands for. Where a user and a group share it, that is the user,
// unless h is a group's: anyone can name a community after somebody else.
func (a *answer) idsFor(h identity.Handle) (ids []string) {
	shared := slices.ContainsFunc(a.Owners, func(o owner) bool { return o.Group != a.Owners[0].Group })
	for _, o := range a.Owners {
		if !shared || o.Group == h.Group {
			ids = append(ids, o.ID)
		}
	}
	return ids
}

// webFinger returns the WebFinger answer for a handle. It asks again sooner if the cached answer does not list
// actorID. While the domain fails, it returns the old answer.
func (d *Directory) webFinger(ctx context.Context, h identity.Handle, actorID string) (*answer, error) {
	a, err := d.answers.Get(ctx, h.Key(), func(ctx context.Context) (*answer, time.Duration, error) {
		if a, ok := d.storedAnswer(ctx, h); ok {
			return a, a.Fetched.Add(keepFor).Sub(d.opts.Now()), nil
		}
		a, err := d.fetchAnswer(ctx, h)
		if err != nil {
			return nil, failureTTL(err), err
		}
		return a, keepFor, nil
	})
	if err != nil {
		return nil, fmt.Errorf("%s did not say who %s is: %w", h.Domain, h, err)
	}
	age := d.opts.Now().Sub(a.Fetched)
	switch {
	case !a.lists(actorID) && age > recheckAfter:
		if renewed, err := d.renewAnswer(ctx, h); err == nil {
			a = renewed
		}
	case age > renewAfter:
		_, _ = d.renewAnswer(canceledContext(), h) // the load outlives its caller
	}
	return a, nil
}

// renewAnswer renews a cached answer. If that was done recently, it returns the same result as then.
func (d *Directory) renewAnswer(ctx context.Context, h identity.Handle) (*answer, error) {
	return d.renewedAnswers.Get(ctx, h.Key(), func(ctx context.Context) (*answer, time.Duration, error) {
		a, err := d.fetchAnswer(ctx, h)
		if err != nil {
			return nil, recheckAfter, err
		}
		d.answers.Put(h.Key(), a, keepFor)
		return a, minRenewInterval, nil
	})
}

// knownAnswer looks in memory and in the store, and makes no request.
func (d *Directory) knownAnswer(ctx context.Context, h identity.Handle) (*answer, bool) {
	if a, ok := d.answers.Peek(h.Key()); ok {
		return a, true
	}
	return d.storedAnswer(ctx, h)
}

// storedAnswer reads an answer from the store. A failure of the store counts as not found.
func (d *Directory) storedAnswer(ctx context.Context, h identity.Handle) (*answer, bool) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), storeTimeout)
	defer cancel()
	a, err := store.GetJSON[answer](ctx, d.opts.Store, store.Actors, answerKey(h))
	return &a, err == nil
}

// answerKey returns an answer's key in the store. It is not a URL, so it cannot be the key of an actor.
func answerKey(h identity.Handle) string { return "acct:" + h.Key() }

// fetchAnswer fetches a handle's WebFinger answer, and stores it. After 404 or 410 the answer is empty.
func (d *Directory) fetchAnswer(ctx context.Context, h identity.Handle) (*answer, error) {
	resource := url.QueryEscape("acct:" + h.String())
	usual := "https://" + h.Domain + "/.well-known/webfinger?resource=" + resource
	res, err := d.opts.Fetch.Do(ctx, fetch.Request{URL: usual, Want: fetch.JSON, MaxBytes: maxAnswerBytes})
	if fetch.Status(err) == http.StatusNotFound {
		// A domain that is used for handles only may name the real server in host-meta (RFC 6415 §4.2).
		meta, metaErr := d.opts.Fetch.Do(ctx, fetch.Request{
			URL: "https://" + h.Domain + "/.well-known/host-meta", Want: fetch.Any, MaxBytes: maxAnswerBytes,
		})
		other := strings.Replace(parseHostMeta(meta.Body), "{uri}", resource, 1)
		if metaErr == nil && other != "" && other != usual {
			res, err = d.opts.Fetch.Do(ctx, fetch.Request{URL: other, Want: fetch.JSON, MaxBytes: maxAnswerBytes})
		}
	}
	a := &answer{}
	if code := fetch.Status(err); err == nil {
		a, err = parseAnswer(res.Body)
		if err != nil {
			return nil, err
		}
	} else if code != http.StatusNotFound && code != http.StatusGone {
		return nil, err
	}
	a.Fetched = d.opts.Now()
	d.put(ctx, answerKey(h), a, a.Fetched)
	return a, nil
}

var errNoAnswer = errors.New("its answer is no WebFinger document")

func parseAnswer(body []byte) (*answer, error) {
	top := asObject(body)
	links := top["links"]
	if !rawjson.IsArray(links) && string(links) != "null" {
		return nil, errNoAnswer
	}
	a := &answer{}
	if subject, ok := identity.ParseHandle(rawjson.String(top["subject"])); ok {
		a.Subject = subject.String()
	}
	for raw := range rawjson.Elements(links) {
		link := asObject(raw)
		id, media := rawjson.String(link["href"]), rawjson.String(link["type"])
		isActor := rawjson.String(link["rel"]) == "self" && (media == "" || strings.Contains(media, "json"))
		if isActor && len(id) <= maxURL && domain.Of(id) != "" && len(a.Owners) < maxOwners && !a.lists(id) {
			kind := rawjson.String(asObject(link["properties"])["https://www.w3.org/ns/activitystreams#type"])
			a.Owners = append(a.Owners, owner{ID: id, Group: kind == "Group" || kind == "Feed"})
		}
	}
	return a, nil
}

// parseHostMeta returns the template of a domain's WebFinger address, or "".
func parseHostMeta(body []byte) string {
	var doc struct {
		Links []struct {
			Rel      string `xml:"rel,attr"`
			Template string `xml:"template,attr"`
		} `xml:"Link"`
	}
	if xml.Unmarshal(body, &doc) != nil {
		return ""
	}
	for _, link := range doc.Links {
		if link.Rel == "lrdd" && strings.HasPrefix(link.Template, "https://") && strings.Contains(link.Template, "{uri}") {
			return link.Template
		}
	}
	return ""
}
