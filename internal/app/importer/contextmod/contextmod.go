// Package contextmod imports a subreddit's configuration of ContextMod, a moderation bot for
// Reddit (FoxxMD/context-mod 0.13). Its runs become groups, and its checks become rules.
//
// Much of Reddit has no equivalent here, and a check that lost a condition would hit innocent
// people. So each condition is kept as two bounds (see cond), and a rule fires only where the
// check surely would have. Where ContextMod's manual and code disagree on a condition, the
// import takes the narrower one.
//
// Start at conversion.convert, which works in four stages:
//
//  1. document.go parses the file into nodes, each of which records whether it has been read.
//  2. checks.go turns the checks into a flat list of steps, each with a cond and actions.
//  3. flow.go narrows the steps that an inexact earlier check might have skipped.
//  4. write.go turns the steps into rules.
package contextmod

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"fedigate/internal/app/importer"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/textfile"
	"fedigate/internal/match/action"
)

// itemKind is the policy's word for a submission or a comment.
type itemKind string

const (
	post    itemKind = "post"
	comment itemKind = "comment"
)

// conversion holds the state of one import.
type conversion struct {
	f    *importer.File
	root *node
	// community is "name@host", or "" for the whole server.
	community string
	// canRemove is set if the backend can remove an item.
	canRemove bool

	// definitions holds the named rules, actions and criteria, by "SECTION NAME".
	definitions map[string][]*node
	// declared maps each named condition that has been written to its name in the output.
	declared map[string]string
	// expandedSize is the size of all that has been read through a name or as a default.
	expandedSize int
	// differences holds the warnings about the current check. They are printed only if it is imported.
	differences []difference

	steps []*step
	// notifyingRules lists the rules that notify.
	notifyingRules []string
}

// difference is a warning that something behaves differently after the import.
type difference struct {
	at   *node
	text string
}

// Import reads the configuration at path. The community, as "name@host", takes the place of
// the subreddit. If it is "", the rules apply to the whole server.
func Import(ctx context.Context, f *importer.File, path, community string) error {
	handle, ok := asHandle(community)
	if !ok && community != "" {
		return fmt.Errorf("the community %s is not of the form name@host", quote(community))
	}
	source, err := textfile.Read(path, maxFileBytes)
	if err != nil {
		return err
	}
	c := &conversion{f: f, community: handle, canRemove: f.SupportsAction(ctx, action.Remove)}
	if err := c.convert(string(source)); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

func asHandle(s string) (string, bool) {
	name, host, _ := strings.Cut(strings.TrimLeft(strings.TrimSpace(s), "!@"), "@")
	host = domain.Normal(host)
	if host == "" || !regexp.MustCompile(`^[\pL\pN_.-]+$`).MatchString(name) {
		return "", false
	}
	return name + "@" + host, true
}

func (c *conversion) convert(source string) error {
	root, err := parse(source)
	if err != nil {
		return err
	}

	c.root = wrapFragment(root)
	c.definitions = map[string][]*node{}
	c.declared = map[string]string{}
	c.root.walk(c.recordDefinition)

	runs := c.root.take("runs").items()
	checks := c.root.get("checks").items()
	rules := c.root.get("rules").items()
	switch {
	case len(runs) > 0 && len(checks) > 0:
		return errors.New(`it has both "runs" and "checks" at the top, which ContextMod refuses too`)
	case len(checks) > 0:
		name := &node{key: "name", valueType: textValue, value: "Run1"} // ContextMod's default name, which a goto may use
		runs = []*node{{
			key:       "runs",
			line:      checks[0].line,
			valueType: tableValue,
			children:  []*node{name, c.root.take("checks")},
		}}
	case len(runs) == 0 && len(rules) > 0:
		c.importLooseRules(c.root.take("rules").items())
	case len(runs) == 0:
		return errors.New(`it has no "runs" and no "checks", so it is not a subreddit's configuration`)
	}

	c.root.take("checks")
	if err := c.readRuns(runs); err != nil {
		return err
	}
	if c.expandedSize > maxExpanded {
		return errors.New("it holds too much, with its names and defaults spelt out")
	}

	c.narrowLaterSteps()
	c.write()
	c.importNotifications(c.root.take("notifications"))
	c.skipKeys(c.root, "the gate has its own settings for this", "caching", "credentials",
		"databaseStatistics", "nickname", "queue", "retention", "sharing")
	for _, n := range c.root.entries() {
		if !n.isRead {
			c.f.Skip(n.String(), "it is not a setting that the import knows; anchors in it count where they are used")
		}
	}
	return nil
}

// wrapFragment turns a file that holds only runs, checks or rules into a whole configuration.
func wrapFragment(root *node) *node {
	first := root
	if items := root.items(); len(items) > 0 {
		first = items[0]
	}

	key := "runs"
	k := first.get("kind")
	switch {
	case k != nil && (k.value == "submission" || k.value == "comment"):
		key = "checks"
	case k != nil:
		key = "rules"
	case first.get("checks") == nil, root.valueType == tableValue && root.get("name") == nil:
		return root
	}

	for _, n := range append(root.items(), root) {
		n.key = key
	}
	return &node{valueType: tableValue, children: []*node{root}}
}

// importLooseRules imports rules that belong to no check, as named conditions.
func (c *conversion) importLooseRules(rules []*node) {
	for _, n := range rules {
		e := c.convertRule(n, post).named("imported").sure[firstDay]
		if e.op == opName {
			c.warn(n, "no check uses it, so it is only the condition "+quote(c.declare(e))+", as for a submission")
			c.printDifferences(c.differences)
		} else {
			c.f.Skip(n.String(), "no check uses it, and no condition would be safe to use in its place")
		}
		c.differences = nil
	}
}

// recordDefinition records a rule, an action or a filter's criteria under its name.
func (c *conversion) recordDefinition(n *node) {
	if n.hasMergeKey {
		c.f.Warn(n.String(),
			"the keys of << are merged in, as YAML 1.1 has it; ContextMod reads YAML 1.2, and may have ignored them")
	}

	record := func(section string, named *node) {
		if name := named.get("name"); name != nil {
			key := section + " " + normalName(name.value)
			c.definitions[key] = append(c.definitions[key], named)
		}
	}

	switch {
	case n.get("kind") != nil && (n.key == "rules" || n.key == "actions"):
		record(n.key, n)
	case n.key == "authorIs" && n.valueType == tableValue, n.key == "itemIs" && n.valueType == tableValue:
		for _, criteria := range slices.Concat(n.get("include").items(), n.get("exclude").items(), []*node{n}) {
			if criteria.get("criteria") != nil {
				record(n.key, criteria)
			}
		}
	}
}

// normalName returns a name as ContextMod compares it: in lower case, without spaces or punctuation.
func normalName(name string) string {
	return strings.Map(func(r rune) rune {
		isWordChar := (r >= 'a' && r <= 'z') || (r >= '0' && r <= '9') || r == '_'
		if isWordChar || r >= 0x80 {
			return r
		}
		return -1
	}, strings.ToLower(name))
}

// resolve returns n if it is a table, and otherwise the definition that n names, or nil with a
// note. A definition is a single rule, action or criteria, and holds no other of its kind, so
// names cannot form a loop.
func (c *conversion) resolve(section string, n *node) *node {
	if isRemote(n) {
		c.notImported(n,
			"it is kept on a wiki page or at a URL, which the import does not fetch; paste its text in its place")
		return nil
	}
	if n.valueType == tableValue {
		return n
	}

	found := c.definitions[section+" "+normalName(n.value)]
	switch {
	case n.valueType == listValue || len(found) == 0:
		c.notImported(n, "nothing under "+section+" is named "+quote(n.value))
	case !c.chargeSize(found...): // convert reports this
	case slices.ContainsFunc(found[1:], func(other *node) bool { return !equalNodes(found[0], other) }):
		c.notImported(n, "different things under "+section+" are named "+quote(n.value))
	default:
		return found[0]
	}
	return nil
}

// chargeSize adds the size of nodes to expandedSize, and reports whether that is still within its limit.
func (c *conversion) chargeSize(nodes ...*node) bool {
	for i := 0; i < len(nodes) && c.expandedSize <= maxExpanded; i++ {
		if nodes[i] != nil {
			c.expandedSize += nodes[i].size
		}
	}
	return c.expandedSize <= maxExpanded
}

func equalNodes(a, b *node) bool {
	return a.key == b.key && a.value == b.value && slices.EqualFunc(a.children, b.children, equalNodes)
}

// isRemote reports whether n refers to text on a wiki page or at a URL.
func isRemote(n *node) bool {
	value := strings.TrimSpace(n.value)
	return n.get("path") != nil || strings.HasPrefix(value, "wiki:") || strings.HasPrefix(value, "url:")
}

// notImported notes that n is not imported, and returns an unknown condition to use in its place.
func (c *conversion) notImported(n *node, why string) cond {
	c.f.Skip(n.String(), "%s", why)
	return unknown()
}

// skipKeys notes those of the given keys that n sets. Use it only for keys whose loss cannot
// make a rule match more.
func (c *conversion) skipKeys(n *node, why string, keys ...string) {
	for _, key := range keys {
		v := n.take(key)
		if v != nil && (v.valueType != boolValue || v.isTrue()) {
			c.notImported(v, why)
		}
	}
}

// noteUnreadKeys notes the keys of n that nothing has read. If there are any it returns an unknown
// condition, because such a key may have been meant to narrow n.
func (c *conversion) noteUnreadKeys(n *node) cond {
	result := always()
	for _, child := range n.entries() {
		if !child.isRead {
			result = c.notImported(child, "the import does not know this key here, or cannot read its value, "+
				"and it may narrow what it stands in; mend it or take it out")
		}
	}
	return result
}

// hasUnreadKeys notes the keys of n that nothing has read, and reports whether there were any.
func (c *conversion) hasUnreadKeys(n *node) bool {
	return !c.noteUnreadKeys(n).isExact(fullRecords)
}

// ifFullyRead returns inner if every key of n has been read, and otherwise an unknown condition.
func (c *conversion) ifFullyRead(n *node, inner cond) cond {
	if c.hasUnreadKeys(n) {
		return unknown()
	}
	return inner
}

// warn records a difference for the current check. It does nothing if n is nil.
func (c *conversion) warn(n *node, text string) {
	if n != nil {
		c.differences = append(c.differences, difference{n, text})
	}
}

func (c *conversion) printDifferences(differences []difference) {
	for _, d := range differences {
		c.f.Warn(d.at.String(), "%s", d.text)
	}
}

// importNotifications imports the Discord webhooks that are told of triggered checks.
func (c *conversion) importNotifications(n *node) {
	if n == nil {
		return
	}
	wantsAlerts := map[string]bool{}
	for _, event := range n.take("events").items() {
		types := event.take("types").items()
		actioned := slices.ContainsFunc(types, func(t *node) bool { return t.value == "eventActioned" })
		for _, name := range event.take("providers").items() {
			wantsAlerts[name.value] = wantsAlerts[name.value] || actioned
		}
		c.noteUnreadKeys(event)
		if !actioned || len(types) > 1 {
			c.notImported(event, "of its events only eventActioned has an equivalent")
		}
	}

	for i, p := range n.take("providers").items() {
		name := p.text("name")
		if p.text("type") != "discord" || !wantsAlerts[name] || len(c.notifyingRules) == 0 {
			c.notImported(p, "no imported rule would alert it")
			continue
		}
		url := importer.Secret{Env: fmt.Sprint("DISCORD_WEBHOOK_", i+1), Value: p.text("url")}
		c.f.AddChannel(p.String(), importer.Set("type", importer.Text("discord")).Set("url",
			url).Set("rules", importer.Texts(c.notifyingRules)))
		c.noteUnreadKeys(p)
	}

	c.noteUnreadKeys(n)
	if n.valueType != tableValue {
		c.notImported(n, "it is not a table")
	}
}
