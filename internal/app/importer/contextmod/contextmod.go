// Package contextmod imports a subreddit's configuration of ContextMod, a moderation bot for
// Reddit (FoxxMD/context-mod 0.13). Its runs become groups, and its checks rules.
//
// Much of Reddit has no equivalent, and a check that lost a condition would hit the innocent. So
// each condition is carried as two bounds (see cond), and a rule fires only where the check
// surely would have. Where ContextMod's manual and code disagree on a condition, the narrower holds.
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

// kind is the policy's word for a submission or a comment.
type kind string

const (
	post    kind = "post"
	comment kind = "comment"
)

type conversion struct {
	f    *importer.File
	root *node
	// community is "name@host", or "" for the whole server.
	community string
	// canRemove is set if the backend can remove an item.
	canRemove bool

	// names holds what can be referred to, by "SECTION NAME".
	names    map[string][]*node
	declared map[string]string
	// spent is the size of all that has been read through a name or as a default.
	spent int
	// differences wait until it is known that their check is carried over.
	differences []difference

	steps []*step
	// alerting lists the rules that notify.
	alerting []string
}

type difference struct {
	at   *node
	text string
}

// Import reads the configuration at path. Community, as "name@host", stands for the
// subreddit; without one the whole server does.
func Import(ctx context.Context, f *importer.File, path, community string) error {
	handle, ok := asHandle(community)
	if !ok && community != "" {
		return fmt.Errorf("the community %s is not of the form name@host", quote(community))
	}
	source, err := textfile.Read(path, maxFile)
	if err != nil {
		return err
	}
	c := &conversion{f: f, community: handle, canRemove: f.Can(ctx, action.Remove)}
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
	c.root, c.names, c.declared = whole(root), map[string][]*node{}, map[string]string{}
	c.root.walk(c.index)
	runs, checks, rules := c.root.take("runs").items(), c.root.get("checks").items(), c.root.get("rules").items()
	switch {
	case len(runs) > 0 && len(checks) > 0:
		return errors.New(`it has both "runs" and "checks" at the top, which ContextMod refuses too`)
	case len(checks) > 0:
		name := &node{key: "name", shape: text, value: "Run1"} // as ContextMod calls it, for a goto
		runs = []*node{{key: "runs", line: checks[0].line, shape: table, kids: []*node{name, c.root.take("checks")}}}
	case len(runs) == 0 && len(rules) > 0:
		c.looseRules(c.root.take("rules").items())
	case len(runs) == 0:
		return errors.New(`it has no "runs" and no "checks", so it is not a subreddit's configuration`)
	}
	c.root.take("checks")
	if err := c.readRuns(runs); err != nil {
		return err
	}
	if c.spent > maxExpanded {
		return errors.New("it holds too much, with its names and defaults spelt out")
	}
	c.guard()
	c.write()
	c.notifications(c.root.take("notifications"))
	c.skip(c.root, "the gate has its own settings for this", "caching", "credentials", "databaseStatistics", "nickname", "queue", "retention", "sharing")
	for _, n := range c.root.entries() {
		if !n.read {
			c.f.Skip(n.String(), "it is not a setting that the import knows; anchors in it count where they are used")
		}
	}
	return nil
}

// whole makes a configuration of a fragment, which holds only runs, checks or rules.
func whole(root *node) *node {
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
	case first.get("checks") == nil, root.shape == table && root.get("name") == nil:
		return root
	}
	for _, n := range append(root.items(), root) {
		n.key = key
	}
	return &node{shape: table, kids: []*node{root}}
}

// looseRules imports rules that stand in no check.
func (c *conversion) looseRules(rules []*node) {
	for _, n := range rules {
		if e := c.rule(n, post).named("imported").sure[atOnce]; e.op == opName {
			c.warn(n, "no check uses it, so it is only the condition "+quote(c.declare(e))+", as for a submission")
			c.tell(c.differences)
		} else {
			c.f.Skip(n.String(), "no check uses it, and no condition would be safe to use in its place")
		}
		c.differences = nil
	}
}

// index files a rule, an action or a filter's criteria under its name.
func (c *conversion) index(n *node) {
	if n.merged {
		c.f.Warn(n.String(), "the keys of << are merged in, as YAML 1.1 has it; ContextMod reads YAML 1.2, and may have ignored them")
	}
	file := func(section string, named *node) {
		if name := named.get("name"); name != nil {
			key := section + " " + plainName(name.value)
			c.names[key] = append(c.names[key], named)
		}
	}
	switch {
	case n.get("kind") != nil && (n.key == "rules" || n.key == "actions"):
		file(n.key, n)
	case n.key == "authorIs" && n.shape == table, n.key == "itemIs" && n.shape == table:
		for _, criteria := range slices.Concat(n.get("include").items(), n.get("exclude").items(), []*node{n}) {
			if criteria.get("criteria") != nil {
				file(n.key, criteria)
			}
		}
	}
}

// plainName is a name as ContextMod compares it.
func plainName(name string) string {
	return strings.Map(func(r rune) rune {
		if r < 'a' && (r < '0' || r > '9') && r != '_' || r > 'z' && r < 0x80 {
			return -1
		}
		return r
	}, strings.ToLower(name))
}

// resolve returns the table that n is or names, or nil with a note. A name is only ever that
// of a single rule, action or criteria, none of which holds its like, so names cannot loop.
func (c *conversion) resolve(section string, n *node) *node {
	if remote(n) {
		c.lose(n, "it is kept on a wiki page or at a URL, which the import does not fetch; paste its text in its place")
		return nil
	}
	if n.shape == table {
		return n
	}
	found := c.names[section+" "+plainName(n.value)]
	switch {
	case n.shape == list || len(found) == 0:
		c.lose(n, "nothing under "+section+" is named "+quote(n.value))
	case !c.afford(found...):
	case slices.ContainsFunc(found[1:], func(other *node) bool { return !alike(found[0], other) }):
		c.lose(n, "different things under "+section+" are named "+quote(n.value))
	default:
		return found[0]
	}
	return nil
}

// afford reports whether nodes may be read once more.
func (c *conversion) afford(nodes ...*node) bool {
	for i := 0; i < len(nodes) && c.spent <= maxExpanded; i++ {
		if nodes[i] != nil {
			c.spent += nodes[i].size
		}
	}
	return c.spent <= maxExpanded
}

func alike(a, b *node) bool {
	return a.key == b.key && a.value == b.value && slices.EqualFunc(a.kids, b.kids, alike)
}

// remote reports whether n stands for a text that is kept elsewhere.
func remote(n *node) bool {
	value := strings.TrimSpace(n.value)
	return n.get("path") != nil || strings.HasPrefix(value, "wiki:") || strings.HasPrefix(value, "url:")
}

// lose notes that n is not carried over, and returns the condition that takes its place.
func (c *conversion) lose(n *node, why string) cond {
	c.f.Skip(n.String(), "%s", why)
	return unknown()
}

// skip notes those of n's keys that are set, and whose loss widens nothing.
func (c *conversion) skip(n *node, why string, keys ...string) {
	for _, key := range keys {
		v := n.take(key)
		if v != nil && (v.shape != flag || v.isTrue()) {
			c.lose(v, why)
		}
	}
}

// rest notes the keys of n that nothing has read. Any of them may have been meant to narrow it.
func (c *conversion) rest(n *node) cond {
	result := always()
	for _, kid := range n.entries() {
		if !kid.read {
			result = c.lose(kid, "the import does not know this key here, or cannot read its value, and it may narrow what it stands in; mend it or take it out")
		}
	}
	return result
}

// understood returns inner, unless n has a key that could mean anything.
func (c *conversion) understood(n *node, inner cond) cond {
	if !c.rest(n).exact(inTime) {
		return unknown()
	}
	return inner
}

func (c *conversion) warn(n *node, text string) {
	if n != nil {
		c.differences = append(c.differences, difference{n, text})
	}
}

func (c *conversion) tell(differences []difference) {
	for _, d := range differences {
		c.f.Warn(d.at.String(), "%s", d.text)
	}
}

// notifications carries over the Discord hooks that hear of triggered checks.
func (c *conversion) notifications(n *node) {
	if n == nil {
		return
	}
	hearing := map[string]bool{}
	for _, event := range n.take("events").items() {
		types := event.take("types").items()
		actioned := slices.ContainsFunc(types, func(t *node) bool { return t.value == "eventActioned" })
		for _, name := range event.take("providers").items() {
			hearing[name.value] = hearing[name.value] || actioned
		}
		c.rest(event)
		if !actioned || len(types) > 1 {
			c.lose(event, "of its events only eventActioned has an equivalent")
		}
	}
	for i, p := range n.take("providers").items() {
		name := p.text("name")
		if p.text("type") != "discord" || !hearing[name] || len(c.alerting) == 0 {
			c.lose(p, "no imported rule would alert it")
			continue
		}
		url := importer.Secret{Env: fmt.Sprint("DISCORD_WEBHOOK_", i+1), Value: p.text("url")}
		c.f.Notify(p.String(), importer.Set("type", importer.Text("discord")).Set("url", url).Set("rules", importer.Texts(c.alerting)))
		c.rest(p)
	}
	c.rest(n)
	if n.shape != table {
		c.lose(n, "it is not a table")
	}
}
