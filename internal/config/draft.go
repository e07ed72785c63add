package config

import (
	"os"
	"path/filepath"
	"slices"

	"fedigate/internal/base/tomldoc"
)

// PastedName is the file name that problems in pasted rules are reported under.
const PastedName = "draft"

// ReadDraft reads the configuration at path with the changes in the file at draft, and
// reports whether the configuration already includes that file. A draft with a [server] table
// is a whole configuration. In any other draft, each rule, condition or list replaces the
// one with the same name, or is added if there is none.
func ReadDraft(path, draft string) (d *Draft, included bool) {
	d = &Draft{settings: defaults(filepath.Dir(path))}
	in := includer{report: &d.report, seen: map[string]bool{}}
	root := in.read(path)
	for file := range in.seen {
		included = included || sameFile(file, draft)
	}
	if root == nil || included {
		return d.read(root, in.isIncomplete), included
	}
	in.seen = map[string]bool{}
	changes := in.read(draft)
	switch {
	case changes.Get("server") != nil:
		root = changes
	case changes != nil:
		applyDraft(root, changes)
	}
	return d.read(root, in.isIncomplete), false
}

func sameFile(a, b string) bool {
	first, errA := os.Stat(a)
	second, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(first, second)
}

// ReadPasted is ReadDraft for a text that a moderator has pasted. That person may have no shell
// access, so the text may hold only rules, conditions and tests, and may not name a file.
func ReadPasted(path string, text []byte) *Draft {
	d := &Draft{settings: defaults(filepath.Dir(path))}
	in := includer{report: &d.report, seen: map[string]bool{}}
	root, changes := in.read(path), tomldoc.Parse(PastedName, text, &d.report)
	if root == nil || changes == nil {
		return d
	}
	readByCompile := func(*tomldoc.Node) {}
	changes.Read(tomldoc.Keys{"rule": readByCompile, "condition": readByCompile, "test": readByCompile})
	refuseFiles(changes)
	if d.report.Len() > 0 {
		return d
	}
	applyDraft(root, changes)
	return d.read(root, in.isIncomplete)
}

func refuseFiles(n *tomldoc.Node) {
	for _, c := range n.Children {
		if c.Name == "file" {
			c.Errorf("a pasted rule cannot read a file")
		}
		refuseFiles(c)
	}
}

// applyDraft merges changes into root. Rules, conditions, lists and classifiers replace those
// with the same name.
func applyDraft(root, changes *tomldoc.Node) {
	rules, drafted := root.Get("rule"), changes.Get("rule")
	if rules != nil && drafted != nil {
		replaced := map[int]bool{}
		drafted.Children = slices.DeleteFunc(drafted.Children, func(rule *tomldoc.Node) bool {
			i := slices.IndexFunc(rules.Children, func(old *tomldoc.Node) bool {
				return rule.Get("name") != nil && old.Get("name") != nil && rule.Get("name").Value == old.Get("name").Value
			})
			if i < 0 || replaced[i] {
				return false
			}
			rules.Children[i], replaced[i] = rule, true
			return true
		})
	}
	for _, table := range []string{"condition", "list", "classifier"} {
		old, drafted := root.Get(table), changes.Get(table)
		if old != nil && drafted != nil {
			for _, entry := range drafted.Children {
				old.Take(entry.Name)
			}
		}
	}
	// The tests of the old rules could fail because of the change that is being tried.
	root.Take("test")
	root.Merge(changes)
}
