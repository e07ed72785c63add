package importer

import (
	"slices"
	"strings"
)

// blockKind says what a block configures. Blocks are printed in this order.
type blockKind uint8

const (
	settingsBlock blockKind = iota
	channelBlock
	listBlock
	conditionBlock
	ruleBlock
)

// block is one TOML table of the output.
type block struct {
	kind blockKind
	// source names the block in notes, in the words of the old tool.
	source string
	// comment is printed above the header.
	comment string
	// header is the table's first line, such as "[[rule]]".
	header string
	keys   Table
	// isCommentedOut prints the block as a comment, and isOmitted does not print it at all.
	isCommentedOut, isOmitted bool
	// unsupportedActions lists the actions of a rule that the user's configuration cannot run.
	unsupportedActions []string
}

func (f *File) add(b *block) {
	b.keys = slices.Clone(b.keys)
	f.placeSecrets(b)
	f.blocks = append(f.blocks, b)
}

// lineOwner says which part of the import produced a line, so that a compile error can be traced to it.
type lineOwner struct {
	block *block
	// action is set if the line holds one action of a rule's "then".
	action string
}

// outputText is the text of the output, with the owner of each line.
type outputText struct {
	strings.Builder
	owners []lineOwner
}

func (p *outputText) addLine(text string, at lineOwner) {
	p.WriteString(text + "\n")
	for range strings.Count(text, "\n") + 1 {
		p.owners = append(p.owners, at)
	}
}

// actions returns the "then" of a rule, and nil for any other block.
func (b *block) actions() Texts {
	for _, p := range b.keys {
		if actions, ok := p.Value.(Texts); ok && b.kind == ruleBlock && p.Key == "then" {
			return actions
		}
	}
	return nil
}

// isInGroup reports whether b is a rule that belongs to a group.
func (b *block) isInGroup() bool {
	return b.kind == ruleBlock && slices.ContainsFunc(b.keys, func(p Pair) bool { return p.Key == "group" })
}

// endsGroup reports whether b keeps the items that it matches from the later rules of its
// group. Such a rule matters even when it has no action.
func (b *block) endsGroup() bool {
	continuesGroup := slices.ContainsFunc(b.keys, func(p Pair) bool {
		return p.Key == "next" && p.Value.inline() == `"rule"`
	})
	return b.isInGroup() && !continuesGroup
}

// write adds b to the output. For a trial compilation each action gets its own line, so that
// the line of an error shows which action failed.
func (b *block) write(out *outputText, isTrial bool) {
	if b.isOmitted {
		return
	}
	here := lineOwner{block: b}
	out.addLine("\n"+formatComment(b.comment)+b.commentOutIfNeeded(b.header), here)

	keys := b.keys
	unsupported := b.unsupportedActions
	actions := slices.DeleteFunc(slices.Clone(b.actions()), func(a string) bool { return slices.Contains(unsupported, a) })
	if len(actions) == 0 && len(unsupported) > 0 && !b.endsGroup() {
		// No action can run, so print the rule whole and disabled.
		keys = slices.DeleteFunc(slices.Clone(keys), func(p Pair) bool { return p.Key == "enabled" })
		keys = keys.Set("enabled", Flag(false))
		actions = b.actions()
		unsupported = nil
	}

	for i, line := range keys.lines() {
		keyPrefix, _, _ := strings.Cut(keys[i].Key, ".")
		paddedKey, _, _ := strings.Cut(line, "=")
		isThen := b.kind == ruleBlock && keys[i].Key == "then"
		switch {
		case isThen && isTrial:
			out.addLine("then = [", here)
			for _, a := range actions {
				out.addLine(Text(a).inline()+",", lineOwner{block: b, action: a})
			}
			out.addLine("]", here)
		case isThen && len(unsupported) > 0:
			out.addLine(paddedKey+"= "+actions.inline()+" # to add: "+strings.Trim(Texts(unsupported).inline(), "[]"), here)
		case slices.Contains(unsupported, keyPrefix): // an option of an unsupported action
			out.addLine(commentOut(line), here)
		default:
			out.addLine(b.commentOutIfNeeded(line), here)
		}
	}
}

func (b *block) commentOutIfNeeded(toml string) string {
	if b.isCommentedOut {
		return commentOut(toml)
	}
	return toml
}
