package console

import (
	"context"
	"net/http"
	"time"

	"fedigate/internal/base/domain"
	"fedigate/internal/base/identity"
	"fedigate/internal/match/action"
	"fedigate/internal/moderation/held"
	"fedigate/internal/record/ledger"
)

const (
	// factTimeout is how long a page waits for other servers. A late look-up continues, and its
	// result is shown at the next visit.
	factTimeout = 2 * time.Second
	// maxEntries bounds the actions and notes on one page.
	maxEntries = 200
)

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
