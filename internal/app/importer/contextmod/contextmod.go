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
