package config

import (
	"os"
	"path/filepath"
	"slices"

	"fedigate/internal/base/tomldoc"
)

// PastedName stands for the file in the problems of pasted rules.
const PastedName = "draft"

// ReadDraft reads the configuration at path as the file at draft would make it, and
// reports whether that file is already a part of it. A draft with a [server] table is a
// whole configuration. In any other, each rule, condition or list takes the place of the
// one with its name, or else is added.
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

// ReadPasted is ReadDraft for a text from someone without a shell, which may therefore
// hold only rules, conditions and tests, and name no file.
func ReadPasted(path string, text []byte) *Draft {
	d := &Draft{settings: defaults(filepath.Dir(path))}
	in := includer{report: &d.report, seen: map[string]bool{}}
	root, changes := in.read(path), tomldoc.Parse(PastedName, text, &d.report)
	if root == nil || changes == nil {
		return d
	}
	later := func(*tomldoc.Node) {}
	changes.Read(tomldoc.Keys{"rule": later, "condition": later, "test": later})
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
	for _, table := range []string{"condition", "list"} {
		old, drafted := root.Get(table), changes.Get(table)
		if old != nil && drafted != nil {
			for _, entry := range drafted.Children {
				old.Take(entry.Name)
			}
		}
	}
	// The tests of the old rules would fail for the very change that is being tried.
	root.Take("test")
	root.Merge(changes)
}
