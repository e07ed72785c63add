package contextmod

import (
	"fmt"
	"slices"
	"strings"

	"fedigate/internal/app/importer"
	"fedigate/internal/match/action"
)

// harm ranks actions by what they do to an author.
type harm uint8

const (
	harmNone harm = iota
	harmMinor
	harmRemoval
	harmBan
)

// ruleAction is one action of an imported rule.
type ruleAction struct {
	name    action.Name
	options importer.Table
	// only is the action's own condition, from its authorIs and itemIs.
	only cond
	// reason, if set, becomes the reason of the whole rule.
	reason string
}

// maxHarm returns the greatest harm that the actions of s can do.
func (s *step) maxHarm() harm {
	greatest := harmNone
	for _, a := range s.actions {
		switch a.name {
		case action.CommunityBan:
			greatest = max(greatest, harmBan)
		case action.Drop, action.Remove:
			greatest = max(greatest, harmRemoval)
		default:
			greatest = max(greatest, harmMinor)
		}
	}
	return greatest
}

func (c *conversion) readActions(s *step) {
	actions := s.node.take("actions").items()
	s.hadActions = len(actions) > 0
	for _, n := range actions {
		n = c.resolve("actions", n)
		if n != nil {
			c.readAction(s, n)
		}
	}
	hasNotify := slices.ContainsFunc(s.actions, func(a ruleAction) bool { return a.name == action.Notify })
	if s.node.flag("notifyOnTrigger", false) && !hasNotify {
		s.actions = append(s.actions, ruleAction{name: action.Notify, only: always()})
	}
}

func (c *conversion) readAction(s *step, n *node) {
	what := n.text("kind")
	n.text("name") // only marks the name as read
	if !n.flag("enable", true) || n.flag("dryRun", false) && !s.isDryRun {
		c.notImported(n, "it is turned off, or a dry run")
		return
	}

	actions := c.convertAction(what, n, s)
	if len(actions) == 0 {
		return
	}

	only := c.ifFullyRead(n, c.filters(n, s.kind))
	if only.sure[firstDay].isAlways() && !s.isDryRun {
		s.minHarm = max(s.minHarm, map[string]harm{"report": harmMinor, "remove": harmRemoval, "ban": harmBan}[what])
	}
	if only.sure[fullRecords].isNever() {
		c.notImported(n, "left out, since it ran only on conditions that are not carried over")
		return
	}

	for _, a := range actions {
		a.only = only
		if slices.ContainsFunc(s.actions, func(other ruleAction) bool { return other.name == a.name }) {
			c.notImported(n, fmt.Sprintf("a rule takes %q once, and an earlier action of its check has that", a.name))
		} else {
			s.actions = append(s.actions, a)
		}
	}
}

// convertAction returns the actions that replace one of ContextMod's, or nil with a note.
func (c *conversion) convertAction(what string, n *node, s *step) []ruleAction {
	switch what {
	case "remove":
		return c.convertRemove(n, s)
	case "ban":
		return c.convertBan(n, s)
	case "report":
		return []ruleAction{{
			name:    action.Report,
			options: importer.Table{}.Set("reason", importer.Text(c.template(n, "content", s))),
		}}
	case "lock":
		return []ruleAction{{name: action.Lock}}
	case "approve":
		c.warn(n, "nothing here waits for approval, so it resolves the item's reports")
		return c.ifTargetsSelf(n, []ruleAction{{name: action.Resolve}})
	case "comment":
		c.skipKeys(n, "a reply is marked as staff's, and locked, wherever the backend can", "distinguish", "sticky", "lock")
		return c.ifTargetsSelf(n, c.actionWithText(n, action.Reply, "text", c.textWithFooter(n, "content", s)))
	case "message":
		return c.convertMessage(n, s)
	case "usernote", "modnote":
		c.skipKeys(n, "a note is added whatever notes the author has", "allowDuplicate",
			"existingNoteCheck", "referenceActivity")
		return c.actionWithText(n, action.Note, "text",
			joinNonEmpty(": ", importer.EscapeTemplate(n.text("type")), c.template(n, "content", s)))
	case "flair":
		c.skipKeys(n, "a tag is named by its text", "css", "flair_template_id")
		if s.kind == post {
			return c.actionWithText(n, action.Tag, "name", n.text("text"))
		}
		c.notImported(n, "a comment has no tags")
	case "userflair":
		c.skipKeys(n, "a label is named by its text", "css", "flair_template_id")
		c.warn(n, "a user's flair becomes a label, which only rules and moderators see, and which replaces no other")
		return c.actionWithText(n, action.Label, "name", flairToLabel(n.text("text")))
	case "contributor":
		if n.text("action") == "add" {
			c.warn(n, "it attaches the label "+quote(contributorLabel)+", which grants nothing by itself")
			return c.actionWithText(n, action.Label, "name", contributorLabel)
		}
		c.notImported(n, "a rule cannot take a label away")
	case "dispatch", "cancelDispatch":
		c.notImported(n, "the gate judges an item when it arrives or is edited, and not again after a delay")
	case "submission":
		c.notImported(n, "a rule cannot make a post")
	default:
		c.notImported(n, "the import does not know this kind of action")
	}
	return nil
}

// actionWithText returns an action with one option, or nil with a note if the option is empty.
func (c *conversion) actionWithText(n *node, name action.Name, option, value string) []ruleAction {
	if strings.TrimSpace(value) == "" {
		c.notImported(n, "it has no text that can be carried over")
		return nil
	}
	return []ruleAction{{name: name, options: importer.Set(option, importer.Text(value))}}
}

// ifTargetsSelf returns actions if the judged item is among the targets of n, and otherwise nil.
func (c *conversion) ifTargetsSelf(n *node, actions []ruleAction) []ruleAction {
	targets := n.take("targets").items()
	itself := len(targets) == 0
	for _, target := range targets {
		if target.value == "self" {
			itself = true
		} else {
			c.notImported(target, "a rule acts only on the item that it judges")
		}
	}
	if !itself {
		return nil
	}
	return actions
}

const publicLogWarning = "on Reddit only moderators saw it; your server may show it in its public moderation log"

func (c *conversion) convertRemove(n *node, s *step) []ruleAction {
	c.skipKeys(n, "a removal has a reason in words, and nothing else", "spam", "reasonId")
	a := ruleAction{name: action.Remove, reason: c.template(n, "note", s)}
	c.warn(n.get("note"), publicLogWarning)
	if !c.canRemove {
		a.name = action.Drop
		c.warn(n, "with no [backend] that can remove an item, it is dropped before it arrives, which cannot be undone")
	}
	return []ruleAction{a}
}

func (c *conversion) convertBan(n *node, s *step) []ruleAction {
	c.warn(n, `it bans from the item's community, as it did from the subreddit; "ban" would be for the whole server`)
	c.warn(n.get("reason"), publicLogWarning)
	c.skipKeys(n, "ContextMod ignores it too, though its cookbook writes it; a ban takes reason, message and note", "content")
	options := importer.Table{}.Set("reason", importer.Text(c.template(n, "reason", s)))
	if days := n.integer("duration", 0); days > 0 {
		options = options.Set("duration", importer.Text(fmt.Sprint(min(days, 999), "d"))) // Reddit's longest
	}

	actions := []ruleAction{{name: action.CommunityBan, options: options}}
	if text := c.textWithFooter(n, "message", s); text != "" {
		actions = append(actions, c.actionWithText(n, action.Message, "text", text)...)
	}
	if text := c.template(n, "note", s); text != "" {
		actions = append(actions, c.actionWithText(n, action.Note, "text", text)...)
	}
	return actions
}

func (c *conversion) convertMessage(n *node, s *step) []ruleAction {
	c.skipKeys(n, "a message comes from the gate's own account", "asSubreddit")
	to := strings.TrimLeft(strings.ReplaceAll(n.text("to"), " ", ""), "/")
	switch {
	case to == "" || strings.TrimPrefix(to, "u/") == "{{item.author}}":
		if text := c.textWithFooter(n, "content", s); text != "" {
			return c.actionWithText(n, action.Message, "text", joinNonEmpty("\n\n", c.template(n, "title", s), text))
		}
		return c.actionWithText(n, action.Message, "text", "")
	case strings.HasPrefix(to, "r/"):
		c.skipKeys(n, "mail to moderators becomes an alert, which has its own wording", "title", "content", "footer")
		return []ruleAction{{name: action.Notify}}
	}
	c.notImported(n, "a rule writes only to the item's author, or alerts the moderators")
	return nil
}

// textWithFooter returns a text for the author, with the action's footer or else the subreddit's.
func (c *conversion) textWithFooter(n *node, key string, s *step) string {
	text, footerParent := c.template(n, key, s), c.root
	if n.get("footer") != nil {
		footerParent = n
	}
	footerParent.flag("footer", false) // marks "footer: false" as read
	footer := c.template(footerParent, "footer", s)
	if text != "" {
		return joinNonEmpty("\n\n", text, footer)
	}
	return ""
}

func joinNonEmpty(separator string, texts ...string) string {
	return strings.Join(slices.DeleteFunc(texts, func(s string) bool { return s == "" }), separator)
}
