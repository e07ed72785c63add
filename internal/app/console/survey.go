package console

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"fedigate/internal/config"
	"fedigate/internal/config/listsync"
	"fedigate/internal/moderation/survey"
	"fedigate/internal/store"
)

const (
	maxListEntries = 200
	reportsTimeout = 15 * time.Second
)

func (c *Console) showMore(ctx context.Context, req *request) error {
	return c.render(ctx, req, view{name: "more", Title: "More", Tab: "/more"})
}

type serversPage struct {
	Search string
	Order  survey.ServerOrder
	// Total counts all servers that match, and Servers has the first of them.
	Total   int
	Servers []survey.Server
}

func (c *Console) showServers(ctx context.Context, req *request) error {
	page := serversPage{Search: req.query("q"), Order: survey.ServerOrder(req.query("sort"))}
	if !slices.Contains(survey.ServerOrders(), page.Order) {
		page.Order = survey.Busiest
	}
	servers, err := survey.Servers(ctx, c.deps.Store, c.deps.Stats, page.Search, page.Order)
	if err != nil {
		return err
	}
	page.Total, page.Servers = len(servers), servers[:min(len(servers), pageSize)]
	survey.AddNodeInfo(ctx, c.deps.Instances, page.Servers)
	return c.render(ctx, req, view{name: "servers", Title: "Servers", Tab: "/more", Data: page})
}

// ruleCard is a rule as the list of rules shows it.
type ruleCard struct {
	survey.Rule
	// Text is the rule's TOML. It is read only for the one rule that the moderator has opened.
	Text                string
	IsOpen              bool
	IsPaused, IsExpired bool
}

func (c *Console) showRules(ctx context.Context, req *request) error {
	policy := c.deps.Config().Policy
	rules, err := survey.Rules(ctx, c.deps.Store, policy.Rules())
	if err != nil {
		return err
	}
	cards := make([]ruleCard, len(rules))
	for i, rule := range rules {
		cards[i] = ruleCard{
			Rule: rule, IsOpen: rule.Name == req.query("rule"), IsPaused: c.deps.Blocks.IsPaused(rule.Name),
			IsExpired: !rule.Expires.IsZero() && !c.deps.Now().Before(rule.Expires),
		}
		if cards[i].IsOpen {
			cards[i].Text = survey.RuleText(rule.RuleInfo)
		}
	}
	return c.render(ctx, req, view{name: "rules", Title: "Rules", Tab: "/more", Data: cards})
}

func (c *Console) showLists(ctx context.Context, req *request) error {
	return c.render(ctx, req, view{name: "lists", Title: "Lists", Tab: "/more", Data: c.deps.Config().Lists.Status()})
}

type listPage struct {
	Name, Search string
	// Total counts the entries that match, and Entries has the first of them.
	Total   int
	Entries []string
}

// showList reads a list again, because the gate keeps only what it needs for matching. It downloads nothing.
func (c *Console) showList(ctx context.Context, req *request) error {
	page := listPage{Name: req.r.PathValue("name"), Search: strings.TrimSpace(req.query("q"))}
	if !slices.ContainsFunc(c.deps.Config().Lists.Status(), func(s listsync.Status) bool { return s.Name == page.Name }) {
		return notFound("No list of this name is in use.")
	}
	if err := c.replaySlots.Acquire(ctx, 1); err != nil {
		return err
	}
	defer c.replaySlots.Release(1)

	options := c.deps.Replay.Facts.Env().Lists
	options.Store, options.OnProblem = store.ReadOnly(c.deps.Store), nil
	options.Fetch, options.Fediseer = nil, nil
	shown, err := config.Read(c.configPath).ShowList(ctx, page.Name, options)
	if err != nil { // its text may quote the admin's files
		return newErrorPage(http.StatusBadGateway, "This list cannot be read", "Your admin can see why with fedigate list show.")
	}

	words := strings.Fields(strings.ToLower(page.Search))
	entries := slices.DeleteFunc(shown.Entries, func(entry string) bool { return !containsAllWords(words, entry) })
	page.Total, page.Entries = len(entries), entries[:min(len(entries), maxListEntries)]
	return c.render(ctx, req, view{name: "list", Title: "List " + page.Name, Tab: "/more", Data: page})
}

type reportsPage struct {
	Reports    []survey.Report
	IsComplete bool
	// Problem says why there is no list.
	Problem string
}

func (c *Console) showReports(ctx context.Context, req *request) error {
	limited, cancel := context.WithTimeout(ctx, reportsTimeout)
	defer cancel()
	reports, isComplete, err := survey.Reports(limited, c.deps.Backend)
	const maxShown = 100
	page := reportsPage{Reports: reports[:min(len(reports), maxShown)], IsComplete: isComplete && len(reports) <= maxShown}
	if errors.Is(err, survey.ErrNoReports) {
		page.Problem = asSentence(err.Error())
	} else if err != nil {
		page.Problem = asSentence(unavailableText(err))
	}
	return c.render(ctx, req, view{name: "reports", Title: "Reports", Tab: "/waves", Data: page})
}
