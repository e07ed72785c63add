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
	// factTimeout is how long a page waits for other servers. A late look-up continues, and its
	// result is shown at the next visit.
	factTimeout = 2 * time.Second
	// maxEntries bounds the actions and notes on one page.
	maxEntries = 200
)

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

// senderPage is the page of an author or of a server.
type senderPage struct {
	decisionList
	// Author is empty on a server's page.
	Author, Host string
	Label        identity.Label
	Local        bool
	Facts        factList
	// Ban is the gate's ban on this author or server. HostBan is the one on an author's whole server.
	Ban, HostBan *penalty
	// BannedDomain is the domain that a server's ban is on, which may be a parent domain.
	BannedDomain   string
	Notes, Entries []*ledger.Entry
	// Unproven counts the decisions on the page whose author was not verified, and so may be forged.
	Unproven int
	// HasHeldItems is true if some of the sender's items wait for review.
	HasHeldItems bool
	Trust        *held.Trust
}

// penalty is one of the gate's bans or blocks, with its state on the backend.
type penalty struct {
	ledger.Mark
	// GateOnly is true if the backend does not enforce the penalty. Refused is true if it was asked to, and failed.
	GateOnly, Refused bool
	Note              string
}

func (c *Console) findPenalty(ctx context.Context, find func(string) (ledger.Mark, bool), name string) *penalty {
	mark, ok := find(name)
	if !ok {
		return nil
	}
	p := &penalty{Mark: mark}
	// An error is ignored here, because reading the page's list of actions reports a failing store.
	if e, err := ledger.Get(ctx, c.deps.Store, mark.Entry); err == nil {
		p.Refused = e.State == ledger.Failed
		p.Note = e.Note
		p.GateOnly = p.Refused || e.HoldsAtGateOnly()
	}
	return p
}

func (c *Console) showAuthor(ctx context.Context, req *request) error {
	id := req.query("id")
	page := senderPage{Author: id, Host: domain.Of(id)}
	if page.Host == "" {
		return newErrorPage(http.StatusBadRequest, "No such author",
			"An author is named by a URL. To find one by name, search the log.")
	}

	page.Ban = c.findPenalty(ctx, c.deps.Marks.Banned, id)
	page.HostBan = c.findPenalty(ctx, c.deps.Marks.Defederated, page.Host)
	page.Facts = c.gatherFacts(ctx,
		func(ctx context.Context, s *factList) { c.addProfileFacts(ctx, s, id) },
		func(ctx context.Context, s *factList) { c.addRecordFacts(ctx, s, id) },
		func(ctx context.Context, s *factList) { c.addAccountFacts(ctx, s, id) })
	page.Label = c.deps.Identities.Label(ctx, id)
	if err := c.addHistory(ctx, req, &page, logFilter{Author: id}); err != nil {
		return err
	}
	return c.render(ctx, req, view{name: "author", Title: c.handleOf(id, page.Label), Tab: "/log", Data: page})
}

func (c *Console) showServer(ctx context.Context, req *request) error {
	page := senderPage{Host: domain.Normal(req.r.PathValue("host"))}
	if page.Host == "" {
		return newErrorPage(http.StatusBadRequest, "No such server",
			"A server is named by its domain, such as social.example.")
	}

	for name := range domain.Parents(page.Host) {
		if ban := c.findPenalty(ctx, c.deps.Marks.Banned, name); ban != nil {
			page.Ban, page.BannedDomain = ban, name
		}
	}

	page.Facts = c.gatherFacts(ctx,
		func(ctx context.Context, s *factList) { c.addNodeInfoFacts(ctx, s, page.Host) },
		func(ctx context.Context, s *factList) { c.addDomainFacts(ctx, s, page.Host) })
	if err := c.addHistory(ctx, req, &page, logFilter{Host: page.Host}); err != nil {
		return err
	}
	return c.render(ctx, req, view{name: "server", Title: page.Host, Tab: "/log", Data: page})
}

// addHistory adds the gate's decisions, actions and notes about a sender to its page.
func (c *Console) addHistory(ctx context.Context, req *request, page *senderPage, f logFilter) (err error) {
	page.Local = c.deps.Config().Server.Owns(page.Host)
	page.decisionList, err = c.listDecisions(ctx, req, f)
	if err != nil {
		return err
	}

	queued, _, err := held.List(ctx, c.deps.Store, held.Query{Filter: held.Filter{Author: f.Author, Host: f.Host}, Limit: 1})
	page.HasHeldItems = len(queued) > 0
	if err == nil && page.Author != "" {
		page.Trust, err = held.Trusted(ctx, c.deps.Store, page.Author)
	}
	if err != nil {
		return err
	}

	for _, one := range page.Decisions {
		if !one.Proven {
			page.Unproven++
		}
	}

	entries, _, err := c.searchEntries(ctx, "", maxEntries, f.Author+f.Host, func(e *ledger.Entry) bool {
		if page.Author != "" {
			return e.Author == page.Author && e.Target() != action.Host
		}
		return e.Target() == action.Host && (domain.Within(e.Host, page.Host) || domain.Within(page.Host, e.Host))
	})
	for _, e := range entries {
		if e.Name == action.Note && e.Open() {
			page.Notes = append(page.Notes, e)
		} else {
			page.Entries = append(page.Entries, e)
		}
	}
	return err
}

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
	at, err := c.deps.Known.First(ctx, name)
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
