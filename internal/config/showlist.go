package config

import (
	"context"
	"fmt"

	"fedigate/internal/backend/fediseer"
	"fedigate/internal/config/listsync"
	"fedigate/internal/match/listfile"
)

// ShownList is a list as `list show` prints it.
type ShownList struct {
	Entries, Warnings []string
	// Fediseer is set if the list comes from Fediseer.
	Fediseer *fediseer.Query
}

// ShowList loads one list with its entries. It works even if a rule or a test is wrong, since the
// list may be the cause. Call it in place of Compile.
func (d *Draft) ShowList(ctx context.Context, name string, opts listsync.Options) (ShownList, error) {
	declared, err := d.lists.find(name)
	if err != nil {
		return ShownList{}, err
	}
	_, _ = d.Compile(ctx, Env{}) // only to learn which kind of list the rules use it as
	var shown ShownList
	source := declared.source
	switch {
	case len(declared.uses) > 0:
		source.Kind = declared.uses[0]
	case declared.regex:
		source.Kind = listfile.Patterns
	default:
		source.Kind = listfile.Domains
		shown.Warnings = []string{"no rule uses this list, so it is read as a list of domains"}
	}
	source.KeepEntries, opts.Own = true, d.settings.Server.Hosts
	set, err := listsync.Load(ctx, []listsync.Source{source}, opts)
	if err != nil {
		return ShownList{}, err
	}
	status, loaded := set.Status()[0], set.Get(name, source.Kind)
	switch {
	case loaded == nil && status.Err != nil:
		return ShownList{}, fmt.Errorf("list %q: %w", name, status.Err)
	case loaded == nil:
		return ShownList{}, fmt.Errorf("list %q has never been downloaded", name)
	case status.Err != nil:
		shown.Warnings = append(shown.Warnings, fmt.Sprintf("this is the last good copy: %v", status.Err))
	}
	for _, warning := range status.Warnings {
		shown.Warnings = append(shown.Warnings, warning.String())
	}
	shown.Entries, shown.Fediseer = loaded.Entries(), source.Fediseer
	return shown, nil
}
