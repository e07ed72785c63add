package config

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"fedigate/internal/backend/fediseer"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/span"
	"fedigate/internal/base/suggest"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/config/listsync"
	"fedigate/internal/match/listfile"
)

// declaredList is a [list.NAME] table. The rules that use the list decide what kind of entries it holds.
type declaredList struct {
	node        *tomldoc.Node
	source      listsync.Source
	regex, sync bool
	uses        []listfile.Kind
}

type declaredLists map[string]*declaredList

func readLists(n *tomldoc.Node) declaredLists {
	declared := declaredLists{}
	for _, e := range n.Entries() {
		declared[e.Name] = readList(e)
	}
	return declared
}

func readList(n *tomldoc.Node) *declaredList {
	d := &declaredList{node: n, source: listsync.Source{Name: n.Name}}
	n.Read(tomldoc.Keys{
		"file": func(v *tomldoc.Node) { d.source.File = v.FilePath() },
		"url": func(v *tomldoc.Node) {
			var ok bool
			d.source.URL, ok = readSecret(v)
			if ok && domain.Of(d.source.URL) == "" {
				v.Errorf("must be an http or https URL")
			}
		},
		"refresh":  func(v *tomldoc.Node) { d.source.Refresh = v.Duration(time.Second, 30*span.Day) },
		"regex":    func(v *tomldoc.Node) { d.regex = v.Flag() },
		"severity": appendTo(&d.source.Severities),
		"accept":   appendTo(&d.source.Accept),
		"ignore":   appendTo(&d.source.Ignore),
		"fediseer": func(v *tomldoc.Node) { d.source.Fediseer = readQuery(v) },
		"sync":     func(v *tomldoc.Node) { d.sync = v.Flag() },
	})
	sources := slices.DeleteFunc([]string{"file", "url", "fediseer"}, func(key string) bool { return n.Get(key) == nil })
	if n.Kind == tomldoc.Table && len(sources) != 1 {
		n.Errorf(`needs one of "file", "url" and "fediseer"`)
	}
	if d.sync {
		d.uses = []listfile.Kind{listfile.Domains}
	}
	return d
}

func (dl declaredLists) find(name string) (*declaredList, error) {
	if d := dl[name]; d != nil {
		return d, nil
	}
	return nil, fmt.Errorf("no [list.%s] is defined%s", name, suggest.Hint(name, slices.Sorted(maps.Keys(dl))))
}

// use implements gatefacts.Options.List.
func (dl declaredLists) use(name string, use listfile.Kind) (listfile.Kind, error) {
	d, err := dl.find(name)
	if err != nil {
		return 0, err
	}
	if d.regex {
		if use != listfile.Words {
			return 0, fmt.Errorf("list %q says regex = true, and only a text field can use patterns", name)
		}
		use = listfile.Patterns
	}
	if !slices.Contains(d.uses, use) {
		d.uses = append(d.uses, use)
	}
	return use, nil
}

// load reads the lists that rules use, and reports each list's problems at its table.
func (dl declaredLists) load(ctx context.Context, opts listsync.Options) *listsync.Set {
	var sources []listsync.Source
	for _, name := range slices.Sorted(maps.Keys(dl)) {
		d := dl[name]
		if len(d.uses) == 0 {
			d.node.Warnf("no rule uses list %q, so it is not loaded", name)
		}
		for _, kind := range d.uses {
			d.source.Kind = kind
			sources = append(sources, d.source)
		}
	}
	set, err := listsync.Load(ctx, sources, opts)
	if err != nil {
		dl.reportFailure(err)
		return nil
	}
	for _, status := range set.Status() {
		at := dl[status.Name].node
		if status.Err != nil {
			at.Warnf("list %q: %v", status.Name, status.Err)
		}
		for _, w := range status.Warnings {
			at.Warnf("list %q: %s", status.Name, w)
		}
	}
	return set
}

func (dl declaredLists) reportFailure(err error) {
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		for _, one := range joined.Unwrap() {
			dl.reportFailure(one)
		}
	} else if failed, ok := errors.AsType[*listsync.Error](err); ok {
		dl[failed.Name].node.Errorf("%v", failed.Err)
	}
}

// appendTo returns a reader that appends a string, or an array of strings, to all.
func appendTo(all *[]string) func(*tomldoc.Node) {
	return func(v *tomldoc.Node) {
		for _, item := range v.Strings() {
			*all = append(*all, item.Value)
		}
	}
}

func readQuery(n *tomldoc.Node) *fediseer.Query {
	q := &fediseer.Query{}
	n.Read(tomldoc.Keys{
		"censures_by": appendTo(&q.CensuresBy), "hesitations_by": appendTo(&q.HesitationsBy), "endorsed_by": appendTo(&q.EndorsedBy),
		"reasons": appendTo(&q.Reasons), "min": func(v *tomldoc.Node) { q.Min = v.Int(1, 1000) },
	})
	err := q.Check()
	if err != nil && n.Kind == tomldoc.Table {
		n.Errorf("%v", err)
	}
	return q
}

func (dl declaredLists) synced() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(dl)), func(name string) bool { return !dl[name].sync })
}
