package console

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"fedigate/inspect"
	"fedigate/internal/base/clip"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/identity"
	"fedigate/internal/base/lookup"
	"fedigate/internal/base/panics"
	"fedigate/internal/match/action"
	"fedigate/internal/moderation/held"
	"fedigate/internal/record/ledger"
	"fedigate/internal/web/fetch"
	"fedigate/nodeinfo"
)

const (
	// factTime is how long a page waits for other servers. A late look-up goes on, for the next visit.
	factTime = 2 * time.Second
	// maxEntries bounds the actions and notes on one page.
	maxEntries = 200
)

// fact is one row of what is known.
type fact struct{ Name, Value string }

// sheet is what is known, without what is not.
type sheet []fact

func (s *sheet) add(name, value string) {
	if value != "" {
		*s = append(*s, fact{name, clip.Start(value, 600)})
	}
}

// gather asks several sources at once, and keeps their facts in order.
func (c *Console) gather(ctx context.Context, sources ...func(context.Context, *sheet)) sheet {
	ctx, cancel := context.WithTimeout(ctx, factTime)
	defer cancel()
	parts := make([]sheet, len(sources))
	var all sync.WaitGroup
	for i, source := range sources {
		all.Go(func() {
			// net/http recovers only its own goroutine.
			if panics.Contain(c.src.Log, "a look-up for the console failed", func() { source(ctx, &parts[i]) }) != nil {
				parts[i].add("More", "Not available, for a fault in the gate")
			}
		})
	}
	all.Wait()
	return slices.Concat(parts...)
}

func unavailable(err error) string {
	if errors.Is(err, lookup.ErrLate) {
		return "No answer yet. Reload in a moment."
	}
	if status, ok := errors.AsType[*fetch.StatusError](err); ok {
		return fmt.Sprintf("Not available: its server answers %d %s", status.Code, http.StatusText(status.Code))
	}
	return "Not available: " + err.Error()
}

// dossier is the page of an author or of a server.
type dossier struct {
	history
	// Author is empty on a server's page.
	Author, Host string
	Label        identity.Label
	Local        bool
	Facts        sheet
	// Ban is the gate's own, and HostBan that on an author's whole server.
	Ban, HostBan *penalty
	// Liftable names the domain that a server's ban is on, which may be above it.
	Liftable       string
	Notes, Entries []*ledger.Entry
	// Unproven counts the decisions on the page that anybody could have caused.
	Unproven int
	// Queued is set when items of theirs wait for review.
	Queued bool
	Trust  *held.Trust
}

// penalty is a ban or a block of the gate's, with how far the server has followed.
type penalty struct {
	ledger.Mark
	// GateOnly is set when the server does not enforce it, and Refused when it was asked to.
	GateOnly, Refused bool
	Note              string
}

func (c *Console) penalty(ctx context.Context, find func(string) (ledger.Mark, bool), name string) *penalty {
	mark, ok := find(name)
	if !ok {
		return nil
	}
	p := &penalty{Mark: mark}
	// The page's list of actions reports a store that fails.
	if e, err := ledger.Get(ctx, c.src.Store, mark.Entry); err == nil {
		p.Refused, p.Note = e.State == ledger.Failed, e.Note
		p.GateOnly = p.Refused || e.HoldsAtGateOnly()
	}
	return p
}

func (c *Console) author(ctx context.Context, v *visit) error {
	id := v.query("id")
	d := dossier{Author: id, Host: domain.Of(id)}
	if d.Host == "" {
		return errorPage{http.StatusBadRequest, "No such author", "An author is named by a URL. To find one by name, search the log."}
	}
	d.Ban, d.HostBan = c.penalty(ctx, c.src.Marks.Banned, id), c.penalty(ctx, c.src.Marks.Defederated, d.Host)
	d.Facts = c.gather(ctx,
		func(ctx context.Context, s *sheet) { c.profileFacts(ctx, s, id) },
		func(ctx context.Context, s *sheet) { c.recordFacts(ctx, s, id) },
		func(ctx context.Context, s *sheet) { c.accountFacts(ctx, s, id) })
	d.Label = c.src.Identities.Label(ctx, id)
	if err := c.complete(ctx, v, &d, filter{Author: id}); err != nil {
		return err
	}
	return c.show(ctx, v, view{name: "author", Title: c.handle(id, d.Label), Tab: "/log", Data: d})
}

func (c *Console) server(ctx context.Context, v *visit) error {
	d := dossier{Host: domain.Normal(v.r.PathValue("host"))}
	if d.Host == "" {
		return errorPage{http.StatusBadRequest, "No such server", "A server is named by its domain, such as social.example."}
	}
	for name := range domain.Parents(d.Host) {
		if ban := c.penalty(ctx, c.src.Marks.Banned, name); ban != nil {
			d.Ban, d.Liftable = ban, name
		}
	}
	d.Facts = c.gather(ctx,
		func(ctx context.Context, s *sheet) { c.nodeFacts(ctx, s, d.Host) },
		func(ctx context.Context, s *sheet) { c.domainFacts(ctx, s, d.Host) })
	if err := c.complete(ctx, v, &d, filter{Host: d.Host}); err != nil {
		return err
	}
	return c.show(ctx, v, view{name: "server", Title: d.Host, Tab: "/log", Data: d})
}

// complete adds what the gate has decided and done.
func (c *Console) complete(ctx context.Context, v *visit, d *dossier, f filter) (err error) {
	d.Local = c.src.Config().Server.Owns(d.Host)
	d.history, err = c.history(ctx, v, f)
	if err != nil {
		return err
	}
	queued, _, err := held.List(ctx, c.src.Store, held.Query{Filter: held.Filter{Author: f.Author, Host: f.Host}, Limit: 1})
	d.Queued = len(queued) > 0
	if err == nil && d.Author != "" {
		d.Trust, err = held.Trusted(ctx, c.src.Store, d.Author)
	}
	if err != nil {
		return err
	}
	for _, one := range d.Decisions {
		if !one.Proven {
			d.Unproven++
		}
	}
	entries, _, err := c.entries(ctx, "", maxEntries, f.Author+f.Host, func(e *ledger.Entry) bool {
		if d.Author != "" {
			return e.Author == d.Author && e.Target() != action.Host
		}
		return e.Target() == action.Host && (domain.Within(e.Host, d.Host) || domain.Within(d.Host, e.Host))
	})
	for _, e := range entries {
		if e.Name == action.Note && e.Open() {
			d.Notes = append(d.Notes, e)
		} else {
			d.Entries = append(d.Entries, e)
		}
	}
	return err
}

func first(texts []string) string { return strings.Join(texts[:min(1, len(texts))], "") }

func (c *Console) profileFacts(ctx context.Context, s *sheet, id string) {
	p, err := c.src.Actors.Profile(ctx, id)
	if err != nil {
		s.add("Profile", unavailable(err))
		return
	}
	s.add("User name", clip.Line(p.Name))
	s.add("Display name", first(p.DisplayName))
	s.add("Bio", first(p.Bio))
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

func (c *Console) firstSeen(ctx context.Context, s *sheet, name string) {
	if at, err := c.src.Known.First(ctx, name); err != nil {
		s.add("First seen here", unavailable(err))
	} else if at.IsZero() {
		s.add("First seen here", "Nothing signed has come yet")
	} else {
		s.add("First seen here", c.ago(at))
	}
}

func (c *Console) recordFacts(ctx context.Context, s *sheet, id string) {
	c.firstSeen(ctx, s, id)
	if active, expired, err := c.src.Marks.Strikes(ctx, id); err != nil {
		s.add("Strikes", unavailable(err))
	} else {
		s.add("Strikes", count(active)+" active, "+count(expired)+" expired")
	}
	if labels, err := c.src.Marks.Labels(ctx, id); err == nil {
		s.add("Labels", strings.Join(labels, ", "))
	}
}

func (c *Console) accountFacts(ctx context.Context, s *sheet, id string) {
	if c.src.Backend == nil {
		return
	}
	staff, banned, silenced, err := c.src.Backend.Account(ctx, id)
	s.add("On your server", standing(err, map[string]bool{"Staff": staff, "Banned": banned, "Silenced": silenced}))
	if followed, err := c.src.Backend.Followed(ctx, id); err == nil {
		s.add("Followed from here", yesNo(followed))
	}
}

func standing(err error, flags map[string]bool) string {
	if err != nil {
		return unavailable(err)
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

func (c *Console) nodeFacts(ctx context.Context, s *sheet, host string) {
	if shown := domain.Unicode(host); shown != host {
		s.add("Written as", clip.Line(shown))
	}
	info, err := c.src.Instances.Info(ctx, host)
	if err != nil {
		s.add("About itself", unavailable(err))
		return
	}
	flag := func(f nodeinfo.Flag) string {
		return map[nodeinfo.Flag]string{nodeinfo.Yes: "Yes", nodeinfo.No: "No"}[f]
	}
	s.add("Name", info.Name)
	s.add("Description", info.Description)
	s.add("Software", strings.TrimSpace(info.Software+" "+info.Version))
	if info.Users >= 0 {
		s.add("Users", count(info.Users))
	}
	s.add("Open to sign-ups", flag(info.OpenRegistrations))
	s.add("Approves sign-ups", flag(info.Approval))
	s.add("Captcha", flag(info.Captcha))
	s.add("Checks e-mail", flag(info.EmailVerification))
	s.add("Contact", strings.Join(info.Contact, ", "))
}

func (c *Console) domainFacts(ctx context.Context, s *sheet, host string) {
	c.firstSeen(ctx, s, host)
	if c.src.Backend != nil {
		blocked, silenced, err := c.src.Backend.Domain(ctx, host)
		s.add("On your server", standing(err, map[string]bool{"Blocked": blocked, "Silenced": silenced}))
	}
}
