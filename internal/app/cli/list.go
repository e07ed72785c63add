package cli

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"fedigate/internal/backend/fediseer"
	"fedigate/internal/base/clip"
	"fedigate/internal/config"
)

// listEntry is what `list show --json` prints.
type listEntry struct {
	Entry    string             `json:"entry"`
	ListedBy []fediseer.Listing `json:"listed_by,omitempty"`
}

func (e *listEntry) String() string {
	lines := []string{clip.Line(e.Entry)}
	for _, l := range e.ListedBy {
		line := "    " + l.Kind + " by " + l.Server
		if len(l.Reasons) > 0 {
			line += ": " + clip.Line(strings.Join(l.Reasons, "; "))
		}
		lines = append(lines, line)
	}
	return strings.Join(lines, "\n")
}

func (a *app) lists() *cobra.Command {
	var offline, asJSON bool
	show := &cobra.Command{
		Use: "show NAME", Args: cobra.ExactArgs(1),
		Short: "Print a list's entries as the gate reads them, and for Fediseer who listed each and why",
		RunE: run(func(ctx context.Context, args []string) error {
			entries, err := a.readList(ctx, args[0], offline)
			if err != nil {
				return err
			}
			return printList(a, entries, asJSON, "The list is empty.", (*listEntry).String)
		}),
	}
	show.Flags().BoolVar(&offline, "offline", false, "use the last good copy, and contact no server")
	show.Flags().BoolVar(&asJSON, "json", false, "print a JSON array")
	return a.group("list", "Look into the lists of the configuration", a.listAll(), show)
}

func (a *app) readList(ctx context.Context, name string, offline bool) ([]listEntry, error) {
	readOnly, err := a.openReadOnly(ctx)
	if err != nil {
		return nil, err
	}
	defer readOnly.close()
	options := readOnly.env(offline).Lists
	shown, err := readOnly.draft.ShowList(ctx, name, options)
	if err != nil {
		return nil, err
	}
	for _, warning := range shown.Warnings {
		fmt.Fprintln(a.err, "warning:", warning)
	}
	listings := a.askWhoListed(ctx, shown, options.Fediseer)
	entries := make([]listEntry, len(shown.Entries))
	for i, entry := range shown.Entries {
		entries[i] = listEntry{Entry: entry, ListedBy: listings[entry]}
	}
	return entries, nil
}

// askWhoListed asks Fediseer for its reasons, which the gate does not keep. client is nil when offline.
func (a *app) askWhoListed(ctx context.Context, shown config.ShownList, client *fediseer.Client) map[string][]fediseer.Listing {
	if shown.Fediseer == nil || client == nil {
		return nil
	}
	listings, err := client.Listings(ctx, *shown.Fediseer)
	if err != nil {
		fmt.Fprintln(a.err, "warning: Fediseer does not say who listed these:", err)
	}
	return listings
}
