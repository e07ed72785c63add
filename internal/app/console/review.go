package console

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"fedigate/internal/base/clip"
	"fedigate/internal/moderation/held"
	"fedigate/internal/moderation/mod"
	"fedigate/internal/record/stats"
)

// selectedItems returns the ids of the held items that a form selects. "All" means all that the
// page counted, and not those that came later, which nobody has seen.
func (c *Console) selectedItems(ctx context.Context, req *request) (ids []string, err error) {
	if req.field("scope") != "all" {
		ids = req.r.PostForm["id"]
		if len(ids) == 0 {
			err = errors.New("nothing was ticked")
		}
		return ids, err
	}

	items, _, err := held.List(ctx, c.deps.Store, c.heldQuery(ctx, readFilter(req.field)))
	for _, it := range items {
		if it.State == held.Held && it.ID <= req.field("newest") {
			ids = append(ids, it.ID)
		}
	}
	if err == nil && len(ids) == 0 {
		err = errors.New("somebody has dealt with all of them already")
	}
	return ids, err
}

func (c *Console) discard(ctx context.Context, req *request) (notice, error) {
	ids, err := c.selectedItems(ctx, req)
	if err != nil {
		return notice{}, err
	}
	if !req.isConfirmed() {
		return notice{}, c.confirmItems(ctx, ids, confirmation{
			Button: "Discard",
			Text:   "What is discarded never reaches your server. This cannot be undone.",
			Final:  true,
		})
	}

	outcome, err := c.deps.RunOrder(ctx, mod.Order{Command: mod.Discard, IDs: ids, By: req.session.Name})
	changed := outcome.Items
	if len(changed) == 0 {
		return notice{}, err
	}
	return notice{Text: "Discarded " + plural(len(changed), "item") + ".", Lines: errorLines(err)}, nil
}

func (c *Console) discardAndBan(ctx context.Context, req *request) (notice, error) {
	return c.discardAnd(ctx, req, mod.DiscardAndBan, "Discard and ban")
}

func (c *Console) discardAndBlock(ctx context.Context, req *request) (notice, error) {
	return c.discardAnd(ctx, req, mod.DiscardAndBlock, "Discard and block")
}

// discardAnd runs a command that discards the selected items and does more. words names it for people.
func (c *Console) discardAnd(ctx context.Context, req *request, command mod.Name, words string) (notice, error) {
	ids, err := c.selectedItems(ctx, req)
	if err != nil {
		return notice{}, err
	}
	q := c.confirmItems(ctx, ids, confirmation{Final: true})
	q.Title, q.Button = words+"?", words
	return c.runCleanUp(ctx, req, command, ids, q)
}

func (c *Console) release(ctx context.Context, req *request) (notice, error) {
	ids, err := c.selectedItems(ctx, req)
	if err != nil {
		return notice{}, err
	}
	if req.field("scope") == "all" && !req.isConfirmed() {
		return notice{}, c.confirmItems(ctx, ids, confirmation{
			Button: "Release",
			Text:   "What is released goes to your server, as if it had never been held.",
		})
	}

	seen, _ := strconv.Atoi(req.query("seen")) // if it is missing, every edit counts as unseen
	order := mod.Order{Command: mod.Release, IDs: ids, By: req.session.Name, Seen: &seen, Skimmed: req.query("opened") == ""}
	order.Set(mod.OptTrust, req.query("trust"))
	outcome, err := c.deps.RunOrder(ctx, order)
	changed := outcome.Items
	if len(changed) == 0 {
		return notice{}, err
	}

	n := notice{Lines: errorLines(err)}
	waitCtx, cancel := context.WithTimeout(ctx, actionWait)
	defer cancel()
	states := map[held.State]int{}
	for _, id := range changed {
		it, err := held.Await(ctx, waitCtx, c.deps.Store, id, nil)
		if err != nil {
			return n, err
		}
		states[it.State]++
		if it.State == held.Held || it.State == held.Unconfirmed {
			n.Lines = append(n.Lines, formatHandle(it.Author, it.Label)+": "+it.Note)
		}
	}

	n.Text = releaseSummary(states)
	n.IsError = len(n.Lines) > 0
	return n, nil
}

// releaseSummary describes the result of a release. It calls an item released only if the
// upstream has confirmed it.
func releaseSummary(states map[held.State]int) string {
	var parts []string
	for _, s := range []struct {
		state  held.State
		format string
	}{
		{held.Released, "Released %s."},
		{held.Unconfirmed, "Sent %s, but your server has not confirmed all of it."},
		{held.Releasing, "Still releasing %s."},
		{held.Held, "Could not release %s."},
	} {
		if n := states[s.state]; n > 0 {
			parts = append(parts, fmt.Sprintf(s.format, plural(n, "item")))
		}
	}
	return cmp.Or(strings.Join(parts, " "), "Nothing was left to release.")
}

func (c *Console) distrust(ctx context.Context, req *request) (notice, error) {
	_, err := c.deps.RunOrder(ctx, mod.Order{Command: mod.Distrust, IDs: []string{req.field("who")}, By: req.session.Name})
	return notice{Text: "Rules can hold the posts of " + c.handleOf(req.field("who")) + " again."}, err
}

// confirmItems completes a confirmation for some held items. It adds their number to the button
// and the title, and quotes the most common texts.
func (c *Console) confirmItems(ctx context.Context, ids []string, q confirmation) confirmation {
	const maxRead, maxQuoted = 1000, 5
	q.Button += " " + plural(len(ids), "item")
	q.Title = q.Button + "?"

	texts := stats.Counts{}
	for _, id := range ids[:min(len(ids), maxRead)] {
		if it, err := held.Get(ctx, c.deps.Store, id); err == nil {
			excerpt := clip.Start(strings.Join(strings.Fields(it.Text), " "), 100)
			texts[cmp.Or(excerpt, string(it.Kind)+" by "+formatHandle(it.Author, it.Label))]++
		}
	}

	rest := len(ids)
	for _, e := range texts.Top(maxQuoted) {
		q.Lines = append(q.Lines, formatCount(e.Count)+" × "+e.Name)
		rest -= e.Count
	}
	if rest > 0 {
		q.Lines = append(q.Lines, "and "+formatCount(rest)+" more")
	}
	return q
}

func errorLines(err error) []string {
	if err == nil {
		return nil
	}
	return strings.Split(err.Error(), "\n")
}
