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

// chosen returns the items that a form is about. "All" means all that the page counted:
// nobody has seen those that came since.
func (c *Console) chosen(ctx context.Context, v *visit) (ids []string, err error) {
	if v.field("scope") != "all" {
		ids = v.r.PostForm["id"]
		if len(ids) == 0 {
			err = errors.New("nothing was ticked")
		}
		return ids, err
	}
	items, _, err := held.List(ctx, c.src.Store, c.query(ctx, readFilter(v.field)))
	for _, it := range items {
		if it.State == held.Held && it.ID <= v.field("newest") {
			ids = append(ids, it.ID)
		}
	}
	if err == nil && len(ids) == 0 {
		err = errors.New("somebody has dealt with all of them already")
	}
	return ids, err
}

func (c *Console) discard(ctx context.Context, v *visit) (notice, error) {
	ids, err := c.chosen(ctx, v)
	if err != nil {
		return notice{}, err
	}
	if !v.confirmed() {
		return notice{}, c.aboutItems(ctx, "Discard", "What is discarded never reaches your server. This cannot be undone.", ids, true)
	}
	outcome, err := c.src.RunOrder(ctx, mod.Order{Command: mod.Discard, IDs: ids, By: v.session.Name})
	changed := outcome.Items
	if len(changed) == 0 {
		return notice{}, err
	}
	return notice{Text: "Discarded " + plural(len(changed), "item") + ".", Lines: errorLines(err)}, nil
}

func (c *Console) release(ctx context.Context, v *visit) (notice, error) {
	ids, err := c.chosen(ctx, v)
	if err != nil {
		return notice{}, err
	}
	if v.field("scope") == "all" && !v.confirmed() {
		return notice{}, c.aboutItems(ctx, "Release", "What is released goes to your server, as if it had never been held.", ids, false)
	}
	seen, _ := strconv.Atoi(v.query("seen")) // without it, everything is newer
	order := mod.Order{Command: mod.Release, IDs: ids, By: v.session.Name, Seen: &seen, Skimmed: v.query("opened") == ""}
	order.Set(mod.OptTrust, v.query("trust"))
	outcome, err := c.src.RunOrder(ctx, order)
	changed := outcome.Items
	if len(changed) == 0 {
		return notice{}, err
	}
	n := notice{Lines: errorLines(err)}
	patience, cancel := context.WithTimeout(ctx, settleTime)
	defer cancel()
	states := map[held.State]int{}
	for _, id := range changed {
		it, err := held.Await(ctx, patience, c.src.Store, id, nil)
		if err != nil {
			return n, err
		}
		states[it.State]++
		if it.State == held.Held || it.State == held.Unconfirmed {
			n.Lines = append(n.Lines, handle(it.Author, it.Label)+": "+it.Note)
		}
	}
	n.Text, n.Bad = released(states), len(n.Lines) > 0
	return n, nil
}

// released never counts as delivered what is not known to be.
func released(states map[held.State]int) string {
	var parts []string
	for _, s := range []struct {
		state  held.State
		format string
	}{
		{held.Released, "Released %s."}, {held.Unconfirmed, "Sent %s, but your server has not confirmed all of it."},
		{held.Releasing, "Still releasing %s."}, {held.Held, "Could not release %s."},
	} {
		if n := states[s.state]; n > 0 {
			parts = append(parts, fmt.Sprintf(s.format, plural(n, "item")))
		}
	}
	return cmp.Or(strings.Join(parts, " "), "Nothing was left to release.")
}

func (c *Console) distrust(ctx context.Context, v *visit) (notice, error) {
	_, err := c.src.RunOrder(ctx, mod.Order{Command: mod.Distrust, IDs: []string{v.field("who")}, By: v.session.Name})
	return notice{Text: "Rules can hold the posts of " + c.handle(v.field("who")) + " again."}, err
}

// aboutItems asks about ids, and quotes each different text among the first of them.
func (c *Console) aboutItems(ctx context.Context, verb, text string, ids []string, final bool) question {
	const mostRead, mostQuoted = 1000, 5
	what, texts := verb+" "+plural(len(ids), "item"), stats.Counts{}
	for _, id := range ids[:min(len(ids), mostRead)] {
		if it, err := held.Get(ctx, c.src.Store, id); err == nil {
			texts[cmp.Or(clip.Start(strings.Join(strings.Fields(it.Text), " "), 100), string(it.Kind)+" by "+handle(it.Author, it.Label))]++
		}
	}
	q, rest := question{Title: what + "?", Text: text, Button: what, Final: final}, len(ids)
	for _, e := range texts.Top(mostQuoted) {
		q.Lines, rest = append(q.Lines, count(e.Count)+" × "+e.Name), rest-e.Count
	}
	if rest > 0 {
		q.Lines = append(q.Lines, "and "+count(rest)+" more")
	}
	return q
}

func errorLines(err error) []string {
	if err == nil {
		return nil
	}
	return strings.Split(err.Error(), "\n")
}
