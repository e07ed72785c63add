package console

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"

	"fedigate/inspect"
	"fedigate/internal/base/clip"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/lookup"
	"fedigate/internal/base/panics"
	"fedigate/internal/web/fetch"
	"fedigate/nodeinfo"
)

func firstOrEmpty(texts []string) string { return strings.Join(texts[:min(1, len(texts))], "") }

func (c *Console) addProfileFacts(ctx context.Context, s *factList, id string) {
	p, err := c.deps.Actors.Profile(ctx, id)
	if err != nil {
		s.add("Profile", unavailableText(err))
		return
	}
	s.add("User name", clip.Line(p.Name))
	s.add("Display name", firstOrEmpty(p.DisplayName))
	s.add("Bio", firstOrEmpty(p.Bio))
	s.add("Kind", accountKind(p))
	if !p.Published.IsZero() {
		s.add("Created", c.ago(p.Published)+", by its own word")
	}
}

func accountKind(p *inspect.Profile) string {
	switch {
	case p.Group:
		return "Community"
	case p.Bot:
		return "Bot"
	}
	return ""
}

func (c *Console) addFirstSeen(ctx context.Context, s *factList, name string) {
	at, err := c.deps.Contacts.First(ctx, name)
	switch {
	case err != nil:
		s.add("First seen here", unavailableText(err))
	case at.IsZero():
		s.add("First seen here", "Nothing signed has come yet")
	default:
		s.add("First seen here", c.ago(at))
	}
}

func (c *Console) addRecordFacts(ctx context.Context, s *factList, id string) {
	c.addFirstSeen(ctx, s, id)
	active, expired, err := c.deps.Marks.Strikes(ctx, id)
	if err != nil {
		s.add("Strikes", unavailableText(err))
	} else {
		s.add("Strikes", formatCount(active)+" active, "+formatCount(expired)+" expired")
	}
	if labels, err := c.deps.Marks.Labels(ctx, id); err == nil {
		s.add("Labels", strings.Join(labels, ", "))
	}
}

func (c *Console) addAccountFacts(ctx context.Context, s *factList, id string) {
	if c.deps.Backend == nil {
		return
	}
	staff, banned, silenced, err := c.deps.Backend.Account(ctx, id)
	s.add("On your server", restrictionsText(err, map[string]bool{"Staff": staff, "Banned": banned, "Silenced": silenced}))
	if followed, err := c.deps.Backend.Followed(ctx, id); err == nil {
		s.add("Followed from here", yesNo(followed))
	}
}

// restrictionsText lists the flags that are true, or says why they are not known.
func restrictionsText(err error, flags map[string]bool) string {
	if err != nil {
		return unavailableText(err)
	}
	var set []string
	for name, is := range flags {
		if is {
			set = append(set, name)
		}
	}
	slices.Sort(set)
	if len(set) == 0 {
		return "Not restricted"
	}
	return strings.Join(set, ", ")
}

func (c *Console) addNodeInfoFacts(ctx context.Context, s *factList, host string) {
	if shown := domain.Unicode(host); shown != host {
		s.add("Written as", clip.Line(shown))
	}
	info, err := c.deps.Instances.Info(ctx, host)
	if err != nil {
		s.add("About itself", unavailableText(err))
		return
	}

	flag := func(f nodeinfo.Flag) string {
		return map[nodeinfo.Flag]string{nodeinfo.Yes: "Yes", nodeinfo.No: "No"}[f]
	}
	s.add("Name", info.Name)
	s.add("Description", info.Description)
	s.add("Software", strings.TrimSpace(info.Software+" "+info.Version))
	if info.Users >= 0 {
		s.add("Users", formatCount(info.Users))
	}

	s.add("Open to sign-ups", flag(info.OpenRegistrations))
	s.add("Approves sign-ups", flag(info.Approval))
	s.add("Captcha", flag(info.Captcha))
	s.add("Checks e-mail", flag(info.EmailVerification))
	s.add("Contact", strings.Join(info.Contact, ", "))
}

func (c *Console) addDomainFacts(ctx context.Context, s *factList, host string) {
	c.addFirstSeen(ctx, s, host)
	if c.deps.Backend != nil {
		blocked, silenced, err := c.deps.Backend.Domain(ctx, host)
		s.add("On your server", restrictionsText(err, map[string]bool{"Blocked": blocked, "Silenced": silenced}))
	}
}

// fact is one row of a table of facts.
type fact struct{ Name, Value string }

// factList is a table of facts. It leaves out facts whose value is empty.
type factList []fact

func (s *factList) add(name, value string) {
	if value != "" {
		*s = append(*s, fact{name, clip.Start(value, 600)})
	}
}

// gatherFacts runs several look-ups at once, and returns their facts in the order given.
func (c *Console) gatherFacts(ctx context.Context, sources ...func(context.Context, *factList)) factList {
	ctx, cancel := context.WithTimeout(ctx, factTimeout)
	defer cancel()
	parts := make([]factList, len(sources))
	var all sync.WaitGroup
	for i, source := range sources {
		all.Go(func() {
			// net/http recovers only its own goroutine.
			if panics.Contain(c.deps.Log, "a look-up for the console failed", func() { source(ctx, &parts[i]) }) != nil {
				parts[i].add("More", "Not available, for a fault in the gate")
			}
		})
	}
	all.Wait()
	return slices.Concat(parts...)
}

func unavailableText(err error) string {
	if errors.Is(err, lookup.ErrLate) {
		return "No answer yet. Reload in a moment."
	}
	if status, ok := errors.AsType[*fetch.StatusError](err); ok {
		return fmt.Sprintf("Not available: its server answers %d %s", status.Code, http.StatusText(status.Code))
	}
	return "Not available: " + err.Error()
}
