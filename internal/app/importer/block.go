package importer

import (
	"slices"
	"strings"
)

// kind orders the parts of the output.
type kind uint8

const (
	settings kind = iota
	channel
	listing
	condition
	rule
)

// block is one table of the output.
type block struct {
	kind                    kind
	source, comment, header string
	keys                    Table
	// off comments it out, and dropped leaves it out.
	off, dropped bool
	// withheld lists the actions of a rule that this setup cannot do.
	withheld []string
}

func (f *File) add(b *block) {
	b.keys = slices.Clone(b.keys)
	f.placeSecrets(b)
	f.blocks = append(f.blocks, b)
}

// place is what stands on a line of the output.
type place struct {
	block *block
	// action is set on the line of one word of "then".
	action string
}

// page is the output's text, and the place of each of its lines.
type page struct {
	strings.Builder
	places []place
}

func (p *page) line(text string, at place) {
	p.WriteString(text + "\n")
	for range strings.Count(text, "\n") + 1 {
		p.places = append(p.places, at)
	}
}

func (b *block) then() Texts {
	for _, p := range b.keys {
		if actions, ok := p.Value.(Texts); ok && b.kind == rule && p.Key == "then" {
			return actions
		}
	}
	return nil
}

// grouped reports whether b is a rule of a group.
func (b *block) grouped() bool {
	return b.kind == rule && slices.ContainsFunc(b.keys, func(p Pair) bool { return p.Key == "group" })
}

// shields reports whether b, even with no action, keeps items from later rules.
func (b *block) shields() bool {
	return b.grouped() && !slices.ContainsFunc(b.keys, func(p Pair) bool { return p.Key == "next" && p.Value.inline() == `"rule"` })
}

// write adds b to a page. For a trial each action has its own line, so that an
// error's line tells which one is meant.
func (b *block) write(out *page, trial bool) {
	if b.dropped {
		return
	}
	here := place{block: b}
	out.line("\n"+comment(b.comment)+b.marked(b.header), here)
	keys, left := b.keys, slices.DeleteFunc(slices.Clone(b.then()), func(a string) bool { return slices.Contains(b.withheld, a) })
	withheld := b.withheld
	if len(left) == 0 && len(withheld) > 0 && !b.shields() {
		keys = slices.DeleteFunc(slices.Clone(keys), func(p Pair) bool { return p.Key == "enabled" })
		keys, left, withheld = keys.Set("enabled", Flag(false)), b.then(), nil
	}
	for i, line := range keys.lines() {
		action, _, _ := strings.Cut(keys[i].Key, ".")
		start, _, _ := strings.Cut(line, "=")
		isThen := b.kind == rule && keys[i].Key == "then"
		switch {
		case isThen && trial:
			out.line("then = [", here)
			for _, a := range left {
				out.line(Text(a).inline()+",", place{b, a})
			}
			out.line("]", here)
		case isThen && len(withheld) > 0:
			out.line(start+"= "+left.inline()+" # to add: "+strings.Trim(Texts(withheld).inline(), "[]"), here)
		case slices.Contains(withheld, action):
			out.line(commentOut(line), here)
		default:
			out.line(b.marked(line), here)
		}
	}
}

func (b *block) marked(toml string) string {
	if b.off {
		return commentOut(toml)
	}
	return toml
}
