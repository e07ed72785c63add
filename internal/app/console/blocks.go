package console

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"strings"

	"fedigate/internal/match/block"
	"fedigate/internal/moderation/mod"
	"fedigate/internal/record/blockstore"
)

const (
	// maxBlocksShown and maxHitsShown bound the lists on a page.
	maxBlocksShown = 100
	maxHitsShown   = 10
	// maxCleanUpIDs keeps the form of a clean-up well under maxFormBytes.
	maxCleanUpIDs = 5000
)

type blocksPage struct {
	// Blocks has the newest of the Found blocks that match Search.
	Blocks []*block.Block
	Found  int
	Search string
	Paused []blockstore.Pause
	// NewBlock is the empty form at the top.
	NewBlock blockForm
}

func (c *Console) showBlocks(ctx context.Context, req *request) error {
	page := blocksPage{Search: strings.TrimSpace(req.query("q")), Paused: c.deps.Blocks.Pauses()}
	wanted := strings.ToLower(page.Search)
	for _, b := range slices.Backward(c.deps.Blocks.List()) {
		text := strings.Join([]string{string(b.Kind), b.Value, b.Label, b.By, b.Reason}, "\n")
		if !strings.Contains(strings.ToLower(text), wanted) {
			continue
		}
		page.Found++
		if page.Found <= maxBlocksShown {
			page.Blocks = append(page.Blocks, b)
		}
	}
	return c.render(ctx, req, view{name: "blocks", Title: "Blocks", Tab: "/more", Data: page})
}

// blockPage shows a block, or one that is about to be made, with the recent posts that it matches.
type blockPage struct {
	*mod.BlockReport
	// Form has what was typed. It is set for a block that is not made yet.
	Form blockForm
	// Exists is set if the same value is blocked already.
	Exists bool
}

// Examples returns the first few hits. Those of known authors come first, as they are the likely mistakes.
func (p blockPage) Examples() []mod.BlockHit {
	known := slices.DeleteFunc(slices.Clone(p.Hits), func(h mod.BlockHit) bool { return !h.Known })
	others := slices.DeleteFunc(slices.Clone(p.Hits), func(h mod.BlockHit) bool { return h.Known })
	return append(known, others...)[:min(len(p.Hits), maxHitsShown)]
}

// CleanUpIDs returns the posts that the page offers to clean up.
func (p blockPage) CleanUpIDs() []string {
	ids := p.ToCleanUp()
	return ids[:min(len(ids), maxCleanUpIDs)]
}

// blockForm is the fields of a new block. A link or a form can fill them in.
type blockForm struct {
	Kind                    block.Kind
	Value, Duration, Reason string
	Domain, Hold            bool
}

func readBlockForm(field func(string) string) blockForm {
	return blockForm{
		Kind: block.Kind(field("kind")), Value: field("value"), Duration: field("duration"), Reason: field("reason"),
		Domain: field("domain") != "", Hold: field("hold") != "",
	}
}

func (f blockForm) order(req *request) (mod.Order, error) {
	if !slices.Contains(block.Kinds(), f.Kind) {
		return mod.Order{}, notFound("There is no such kind of block.")
	}
	order := mod.Order{Command: mod.BlockCommand(f.Kind), Target: f.Value, By: req.session.Name}
	order.Set(mod.OptDuration, f.Duration)
	order.Set(mod.OptReason, strings.TrimSpace(f.Reason))
	order.Switch(mod.OptDomain, f.Domain)
	order.Switch(mod.OptHold, f.Hold)
	return order, nil
}

// showNewBlock previews a block. It changes nothing, so any page may link to it.
func (c *Console) showNewBlock(ctx context.Context, req *request) error {
	form := readBlockForm(req.query)
	retype := view{name: "retype-block", Title: "Block", Tab: "/more", Data: form}
	if strings.TrimSpace(form.Value) == "" {
		return c.render(ctx, req, retype)
	}
	order, err := form.order(req)
	if err != nil {
		return err
	}

	order.Switch(mod.OptPreview, true)
	outcome, err := c.deps.RunOrder(ctx, order)
	if err != nil {
		retype.Notice = &notice{Text: asSentence(err.Error()), IsError: true}
		retype.status = http.StatusUnprocessableEntity
		return c.render(ctx, req, retype)
	}
	name := outcome.Block.Name
	page := blockPage{BlockReport: outcome.Block, Form: form, Exists: c.deps.Blocks.Get(name) != nil}
	return c.render(ctx, req, view{name: "new-block", Title: "Block", Tab: "/more", Back: "/blocks/" + name, Data: page})
}

func (c *Console) block(ctx context.Context, req *request) (notice, error) {
	order, err := readBlockForm(req.field).order(req)
	if err != nil {
		return notice{}, err
	}
	order.Confirmed = req.isConfirmed()
	outcome, err := c.deps.RunOrder(ctx, order)
	if err != nil {
		return notice{}, err
	}
	if outcome.Question != "" {
		return notice{}, confirmation{Title: "This may hit honest people", Text: outcome.Question, Button: "Block"}
	}
	return notice{Text: "The block is saved."}, nil
}

// showBlock shows a block, and offers to clean up what arrived before it.
func (c *Console) showBlock(ctx context.Context, req *request) error {
	name := req.r.PathValue("name")
	// A form comes back here even if it was cancelled or has failed. The list then shows its notice.
	if c.deps.Blocks.Get(name) == nil {
		http.Redirect(req.w, req.r, "/blocks", http.StatusSeeOther)
		return nil
	}
	outcome, err := c.deps.RunOrder(ctx, mod.Order{Command: mod.ShowBlock, Target: name})
	if err != nil {
		return err
	}
	return c.render(ctx, req, view{name: "block", Title: "Block", Tab: "/more", Data: blockPage{BlockReport: outcome.Block}})
}

func (c *Console) unblock(ctx context.Context, req *request) (notice, error) {
	b := c.deps.Blocks.Get(req.field("id"))
	if b == nil {
		return notice{Text: "That block has ended already."}, nil
	}
	outcome, err := c.deps.RunOrder(ctx, mod.Order{Command: mod.UnblockCommand(b.Kind), Target: b.Name(), By: req.session.Name})
	return notice{Text: outcome.Summary}, err
}

type pausePage struct {
	Rules  []string
	Chosen string
}

func (c *Console) showPauseForm(ctx context.Context, req *request) error {
	cfg := c.deps.Config()
	page := pausePage{Chosen: req.query("rule")}
	page.Rules = slices.DeleteFunc(slices.Clone(cfg.RuleNames), func(rule string) bool { return !cfg.Policy.Enforces(rule) })
	back := localPath(cmp.Or(req.query("back"), "/blocks"))
	return c.render(ctx, req, view{name: "pause", Title: "Pause a rule", Tab: "/more", Back: back, Data: page})
}

func (c *Console) pauseRule(ctx context.Context, req *request) (notice, error) {
	order := mod.Order{Command: mod.Pause, Target: req.field("rule"), By: req.session.Name}
	order.Set(mod.OptDuration, req.field("duration"))
	order.Set(mod.OptReason, strings.TrimSpace(req.field("reason")))
	outcome, err := c.deps.RunOrder(ctx, order)
	return notice{Text: outcome.Summary}, err
}

func (c *Console) resumeRule(ctx context.Context, req *request) (notice, error) {
	outcome, err := c.deps.RunOrder(ctx, mod.Order{Command: mod.Resume, Target: req.field("rule"), By: req.session.Name})
	return notice{Text: outcome.Summary}, err
}
