package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"fedigate/internal/base/clip"
	"fedigate/internal/base/domain"
	"fedigate/internal/config"
	"fedigate/internal/facts"
	"fedigate/internal/moderation/explain"
	"fedigate/internal/moderation/held"
	"fedigate/internal/moderation/mod"
	"fedigate/internal/store"
	"fedigate/internal/web/fetch"
)

// releaseTimeout is how long a command waits for one item. The server may have to fetch it first.
const releaseTimeout = 2 * time.Minute

func (a *app) held() *cobra.Command {
	return a.group("held", "Review what the hold verdict has stopped",
		a.heldList(), a.heldShow(), a.heldTrusted(), a.heldDistrust(),
		a.heldDecide(mod.Release, "Deliver held items to your server"), a.heldDecide(mod.Discard, "Throw held items away"))
}

func addFilter(cmd *cobra.Command, f *held.Filter) {
	cmd.Flags().StringVar(&f.Rule, "rule", "", "those that the rule `NAME` holds")
	cmd.Flags().StringVar(&f.Author, "author", "", "those of one `ACTOR`, a URL or name@host")
	cmd.Flags().StringVar(&f.Host, "host", "", "those of authors on `DOMAIN` or below it")
}

func checkFilter(f held.Filter) error {
	if f.Host != "" && domain.Normal(f.Host) == "" {
		return usageErrorf("--host: %q is not a domain name", f.Host)
	}
	return nil
}

func (a *app) heldList() *cobra.Command {
	var q held.Query
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List the held items, newest first",
		Args:  cobra.NoArgs,
		RunE: run(func(ctx context.Context, _ []string) error {
			if q.Limit < 0 {
				return usageErrorf("--limit cannot be negative")
			}
			if err := checkFilter(q.Filter); err != nil {
				return err
			}
			var items []held.Item
			err := a.readStore(ctx, func(s store.Reader) (err error) {
				author, err := a.selectAuthor(ctx, s, q.Author)
				if err != nil {
					return err
				}
				q.Resolved = &author
				items, _, err = held.List(ctx, s, q)
				return errors.Join(err, a.addWays(ctx, s, items))
			})
			if err != nil && len(items) == 0 {
				return err
			}
			return errors.Join(err, printList(a, items, asJSON, "No held items.", explain.Item))
		}),
	}
	addFilter(cmd, &q.Filter)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print a JSON array")
	cmd.Flags().BoolVar(&q.Settled, "settled", false, "list those that have left the queue instead")
	cmd.Flags().IntVarP(&q.Limit, "limit", "n", 0, "at most `N` items; 0 for all")
	return cmd
}

// addWays says how each item can still be released. It works in a shell that lacks the service's secrets.
func (a *app) addWays(ctx context.Context, s store.Reader, items []held.Item) error {
	if !held.AnyOpen(items) {
		return nil
	}
	settings, err := config.Read(a.configPath).Locations()
	if err != nil {
		return err
	}
	server := facts.ConnectUpstream(settings, fetch.Configured(settings.Fetch.Routes, settings.Fetch.Proxy), a.now)
	defer server.Close()
	planner, err := held.NewPlanner(ctx, server, settings, a.now)
	if err != nil && settings.Backend != nil {
		fmt.Fprintf(a.err, "warning: the ways to release may be wrong, as it is not known what your server is: %v\n", err)
	}
	return planner.AddWays(ctx, s, items)
}

func (a *app) heldShow() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "show ID",
		Short: "Print a held item in full, even a private one",
		Args:  cobra.ExactArgs(1),
		RunE: run(func(ctx context.Context, args []string) error {
			var d held.Detail
			err := a.readStore(ctx, func(s store.Reader) (err error) {
				d, err = held.Show(ctx, s, args[0])
				if err != nil {
					return err
				}
				one := []held.Item{d.Item}
				err = a.addWays(ctx, s, one)
				d.Item = one[0]
				return err
			})
			if err != nil {
				return err
			}
			if asJSON {
				return json.NewEncoder(a.out).Encode(d)
			}
			return explain.WriteHeld(a.out, &d)
		}),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

// heldDecide returns the command that releases, or discards, held items.
func (a *app) heldDecide(verb mod.Name, short string) *cobra.Command {
	var f held.Filter
	var all, yes, trust bool
	order := mod.Order{Command: verb}
	cmd := &cobra.Command{
		Use:   string(verb) + " [ID...]",
		Short: short,
		RunE: run(func(ctx context.Context, ids []string) error {
			if countTrue(len(ids) > 0, f != held.Filter{}, all) != 1 {
				return usageErrorf("give either ids, or some of --rule, --author and --host, or --all")
			}
			if err := checkFilter(f); err != nil {
				return err
			}
			order.IDs = ids
			order.Switch(mod.OptTrust, trust)
			if len(ids) == 0 {
				order.Filter = &f
			}
			// Ask only for a filter: a moderator who names ids has looked at those items. A script cannot be asked.
			if verb == mod.Discard && order.Filter != nil && !yes && isTerminal(a.in) {
				err := a.confirm(ctx, "Discarded items cannot be brought back. Really discard all of these?", false)
				if err != nil {
					return err
				}
			}
			return a.review(ctx, order)
		}),
	}
	addFilter(cmd, &f)
	cmd.Flags().BoolVar(&all, "all", false, "the whole queue")
	if verb == mod.Release {
		cmd.Flags().BoolVar(&trust, "trust", false, "hold nothing more of their authors")
	} else {
		cmd.Flags().BoolVarP(&yes, "yes", "y", false, "do not ask before discarding by a filter or --all")
	}
	return cmd
}

func (a *app) heldTrusted() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "trusted",
		Short: "List the authors whom no rule holds",
		Args:  cobra.NoArgs,
		RunE: run(func(ctx context.Context, _ []string) error {
			var trusts []held.Trust
			err := a.readStore(ctx, func(s store.Reader) (err error) {
				trusts, err = held.Trusts(ctx, s)
				return err
			})
			if err != nil {
				return err
			}
			return printList(a, trusts, asJSON, "Nobody is trusted.", func(t *held.Trust) string {
				return clip.Line(fmt.Sprintf("%s  %s  by %s", t.Time.Format(time.RFC3339), t.IDWithHandle(t.Author), t.By))
			})
		}),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print a JSON array")
	return cmd
}

func (a *app) heldDistrust() *cobra.Command {
	return &cobra.Command{
		Use:   "distrust ACTOR...",
		Short: "Let the rules hold a trusted author again",
		Args:  cobra.MinimumNArgs(1),
		RunE: run(func(ctx context.Context, names []string) error {
			return a.review(ctx, mod.Order{Command: mod.Distrust, IDs: names})
		}),
	}
}

// review carries out an Order about the review queue, and prints what becomes of each item.
func (a *app) review(ctx context.Context, order mod.Order) error {
	return a.withGate(ctx, func(g gateAccess) error {
		outcome, refused := g.send(ctx, order, a.answerFromTerminal)
		if len(outcome.Items) == 0 {
			return cmp.Or(refused, errors.New("nothing like that is held"))
		}
		if order.Command != mod.Distrust {
			return errors.Join(refused, a.awaitItems(ctx, g, outcome.Items))
		}
		for _, author := range outcome.Items {
			fmt.Fprintln(a.out, clip.Line(author), "is no longer trusted")
		}
		return refused
	})
}

// awaitItems prints each held item once its release has been tried. It returns an error if any may not have arrived.
func (a *app) awaitItems(ctx context.Context, g gateAccess, ids []string) error {
	undelivered := 0
	for i, id := range ids {
		waiting, cancel := context.WithTimeout(ctx, releaseTimeout)
		item, err := held.Await(ctx, waiting, g.store, id, g.drainQueue)
		cancel()
		if err != nil {
			return err
		}
		fmt.Fprintln(a.out, explain.Outcome(&item))
		if item.State == held.Releasing {
			return fmt.Errorf("%d still under way: the gate goes on with them while it runs", len(ids)-i)
		}
		if item.State == held.Held || item.State == held.Unconfirmed {
			undelivered++
		}
	}
	if undelivered > 0 {
		return fmt.Errorf("%d of %d not known to be delivered", undelivered, len(ids))
	}
	return nil
}
