package enforce

import (
	"context"
	"encoding/json"
	"fmt"
	"net/url"
	"strings"
	"time"

	"fedigate/internal/domain"
	"fedigate/internal/fetch"
	"fedigate/internal/journal"
)

func (e *enforcer) ActorID(ctx context.Context, name string) (string, error) {
	if domain.Of(name) == "" {
		return e.finger(ctx, name)
	}
	_, err := e.src.Actors.Profile(ctx, name)
	found := err == nil
	if !found { // a spammer's server is often gone
		if err := journal.New(e.src.Store, e.src.Now).Each(ctx, time.Time{}, func(r journal.Record) bool { found = r.Author == name; return !found }); err != nil {
			return "", err
		}
	}
	switch u, _ := url.Parse(name); {
	case found:
		return name, nil
	case u != nil && strings.HasPrefix(u.Path, "/@") && !strings.ContainsAny(u.Path[2:], "/@"): // a profile's address in a browser
		return e.finger(ctx, u.Path[2:]+"@"+u.Hostname())
	}
	return "", fmt.Errorf("%q is not known to be an actor: %w", name, err)
}

// finger resolves a handle by WebFinger (RFC 7033).
func (e *enforcer) finger(ctx context.Context, handle string) (string, error) {
	user, host, _ := strings.Cut(strings.TrimPrefix(handle, "@"), "@")
	if host = domain.Normal(host); user == "" || host == "" {
		return "", fmt.Errorf("%q is not the id of a decision, an actor's URL or name@host", handle)
	}
	var doc struct {
		Links []struct {
			Rel, Href  string
			Properties map[string]string
		}
	}
	resp, err := e.src.Fetch.Do(ctx, fetch.Request{URL: "https://" + host + "/.well-known/webfinger?resource=" + url.QueryEscape("acct:"+user+"@"+host), Want: fetch.JSON})
	if err == nil {
		err = json.Unmarshal(resp.Body, &doc)
	}
	if err != nil {
		return "", fmt.Errorf("cannot look up %q, so give a decision's id or the actor's URL: %w", handle, err)
	}
	for _, link := range doc.Links {
		// On Lemmy a community may share its name with a user.
		if link.Rel != "self" || link.Properties["https://www.w3.org/ns/activitystreams#type"] == "Group" {
			continue
		}
		// Else a spammer's server could have someone on another one banned in its place.
		if len(link.Href) > maxID || !domain.Within(domain.Of(link.Href), host) {
			return "", fmt.Errorf("%s says that %q is %.200q, on another server; if that is so, give that URL", host, handle, link.Href)
		}
		return link.Href, nil
	}
	return "", fmt.Errorf("%s knows no user %q", host, user)
}
