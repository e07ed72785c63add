package notify

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"fedigate/internal/base/clip"
	"fedigate/internal/base/span"
	"fedigate/internal/config/channels"
	"fedigate/internal/moderation/held"
	"fedigate/internal/moderation/mod"
	"fedigate/internal/record/alert"
	"fedigate/internal/record/journal"
)

// listedItems is how many held items one answer lists.
const listedItems = 15

// held lists the held items. It also accepts the subcommands of `fedigate held`.
func (r *request) held(ctx context.Context) (answer, error) {
	verb := "list"
	if len(r.args) > 0 && slices.Contains([]string{"list", "show", "release", "discard"}, strings.ToLower(r.args[0])) {
		verb, r.args = strings.ToLower(r.args[0]), r.args[1:]
	} else if len(r.args) == 1 && journal.IsID(r.args[0]) {
		verb = "show"
	}
	switch verb {
	case "show":
		return r.showHeld(ctx)
	case "release":
		return r.release(ctx)
	case "discard":
		return r.discard(ctx)
	}
	c, err := readSelection(r.args)
	if err != nil || len(c.IDs) > 0 || c.Trust {
		return answer{}, cmp.Or(err, errors.New("list by rule NAME, author ACTOR or host DOMAIN"))
	}
	items, _, err := held.List(ctx, r.src.Store, held.Query{
		Filter: cmp.Or(c.Filter, &held.Filter{}).Resolve(ctx, r.src.Identities),
	})
	a := answer{title: "Held: " + count(len(items), "item")}
	listed := items[:min(len(items), listedItems)]
	err = errors.Join(err, held.AddWays(ctx, r.src.Store, r.src.Upstream, r.src.Now, r.config().Settings, listed))
	for _, it := range listed {
		line := append(alert.Line{plain(it.ID + " · " + string(it.Kind) + " · " + heldBy(&it) + " · ")}, authorOf(&it)...)
		line = append(line, plain(" · "+r.waysOf(&it)))
		if quote := r.quoteOf(&it); quote != "" {
			line = append(line, plain(" · "), remote(quote))
		}
		a.lines = append(a.lines, line)
	}
	if more := len(items) - listedItems; more > 0 {
		a.lines = append(a.lines, alert.Line{plain("and " + count(more, "older item"))})
	}
	return a, err
}

func heldBy(it *held.Item) string {
	if len(it.Rules) == 0 {
		return "waits for " + strings.Join(it.Awaits, ", ")
	}
	return strings.Join(it.Rules, ", ")
}

func (r *request) waysOf(it *held.Item) string {
	return held.DescribeWays(it.Ways, func(t time.Time) string {
		return "for " + span.Format(max(t.Sub(r.src.Now()), 0).Truncate(time.Second))
	})
}

// authorOf defangs the host, as the item's text may advertise it.
func authorOf(it *held.Item) alert.Line {
	return (&hit{Hit: alert.Hit{Author: it.Author, Label: it.Label, Host: it.Host, Proven: it.Proven}, Flagged: true}).who()
}

// quoteOf returns as much of an item as the room may see. A private Item has no Text, so it is never
// quoted.
func (r *request) quoteOf(it *held.Item) string {
	return map[channels.Quote]string{
		channels.Full: it.Text, channels.Minimal: clip.Start(it.Text, minimalQuote),
	}[r.table.Quoting(it.Private)]
}

func (r *request) showHeld(ctx context.Context) (answer, error) {
	ids := r.args
	if len(ids) == 0 {
		ids = r.about.Decisions[:min(1, len(r.about.Decisions))]
	}
	if len(ids) != 1 {
		return answer{}, errors.New("give one id, or reply to an alert about a held item")
	}
	it, err := held.Get(ctx, r.src.Store, ids[0])
	if err != nil {
		return answer{}, err
	}
	a := answer{
		title: "Held " + string(it.Kind) + " " + it.ID,
		lines: []alert.Line{outcomeOf(&it), labelled("From", authorOf(&it)...), labelled("Why", plain(heldBy(&it)))},
	}
	if quote := r.quoteOf(&it); quote != "" {
		a.lines = append(a.lines, labelled("Quote", remote(quote)))
	} else if it.Private {
		a.lines = append(a.lines, labelled("Quote", plain("none, as it is private")))
	}
	if it.Edits > 0 {
		a.lines = append(a.lines, labelled("Edits", plain(fmt.Sprint(it.Edits, "; fedigate held show has each version"))))
	}
	if it.State.Open() {
		one := []held.Item{it}
		if err := held.AddWays(ctx, r.src.Store, r.src.Upstream, r.src.Now, r.config().Settings, one); err != nil {
			return answer{}, err
		}
		a.lines = append(a.lines, labelled("Release", plain(r.waysOf(&one[0]))))
		a.lines = append(a.lines, labelled("Expires", plain("in "+span.Format(it.Expires.Sub(r.src.Now())))))
	}
	return a, nil
}

func outcomeOf(it *held.Item) alert.Line {
	line := alert.Line{plain(it.ID + " "), strong(string(it.State))}
	if it.Note != "" {
		line = append(line, plain(": "), remote(it.Note))
	}
	return line
}

// readSelection reads ids and pairs such as "rule NAME", with or without the command line's dashes.
func readSelection(words []string) (c held.Command, err error) {
	var f held.Filter
	for len(words) > 0 {
		word := strings.ToLower(strings.TrimLeft(words[0], "-—"))
		into := map[string]*string{"rule": &f.Rule, "author": &f.Author, "host": &f.Host}[word]
		switch {
		case into != nil && len(words) > 1:
			*into, c.Filter, words = words[1], &f, words[1:]
		case word == "trust":
			c.Trust = true
		case journal.IsID(word):
			c.IDs = append(c.IDs, word)
		default:
			return c, fmt.Errorf("%.40q is not an id; or say rule NAME, author ACTOR or host DOMAIN", words[0])
		}
		words = words[1:]
	}
	if c.Filter != nil && len(c.IDs) > 0 {
		err = errors.New("give either ids, or a rule, an author or a host")
	}
	return c, err
}

func (r *request) release(ctx context.Context) (answer, error) {
	return r.settle(ctx, mod.Release, "Release")
}
func (r *request) discard(ctx context.Context) (answer, error) {
	return r.settle(ctx, mod.Discard, "Discard")
}

func (r *request) settle(ctx context.Context, verb mod.Name, title string) (answer, error) {
	c, err := readSelection(r.args)
	if err == nil && c.Trust && verb != mod.Release {
		err = errors.New("trust goes with release")
	} else if err == nil && c.Filter == nil && len(c.IDs) == 0 {
		r.args = nil
		c.IDs, err = r.ids(ctx)
	}
	if err != nil {
		return answer{}, err
	}
	order := mod.Order{Command: verb, IDs: c.IDs, Filter: c.Filter, By: r.by}
	order.Switch(mod.OptTrust, c.Trust)
	outcome, refused := r.runOrder(ctx, order)
	changed := outcome.Items
	if len(changed) == 0 {
		return answer{}, cmp.Or(refused, errors.New("nothing like that is held"))
	}
	patience, cancel := context.WithTimeout(ctx, answerWait)
	defer cancel()
	var lines, failures []alert.Line
	for _, id := range changed {
		it, err := held.Await(ctx, patience, r.src.Store, id, nil)
		switch {
		case err != nil:
			return answer{}, err
		case it.State == held.Released, it.State == held.Discarded:
			lines = append(lines, outcomeOf(&it))
		default:
			failures = append(failures, outcomeOf(&it))
		}
	}
	if refused != nil {
		failures = append(failures, alert.Line{remote(clip.Start(refused.Error(), 600))})
	}
	return answer{
		fmt.Sprintf("%s: %d of %s done", title, len(lines), count(len(changed), "item")), append(failures, lines...),
	}, nil
}
