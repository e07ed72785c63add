package contextmod

import (
	"fmt"
	"slices"
	"strings"

	"fedigate/internal/app/importer"
	"fedigate/internal/match/action"
)

// harm ranks what an action does to an author.
type harm uint8

const (
	harmless harm = iota
	bothers
	removes
	bans
)

// deed is one of a rule's actions.
type deed struct {
	name    action.Name
	options importer.Table
	only    cond
	// reason, if set, is that of the whole rule.
	reason string
}

// ceiling returns the most harm that s can do.
func (s *step) ceiling() (most harm) {
	for _, d := range s.deeds {
		most = max(most, bothers, map[action.Name]harm{action.Drop: removes, action.Remove: removes, action.CommunityBan: bans}[d.name])
	}
	return most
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
	if s.node.flag("notifyOnTrigger", false) && !slices.ContainsFunc(s.deeds, func(d deed) bool { return d.name == action.Notify }) {
		s.deeds = append(s.deeds, deed{name: action.Notify, only: always()})
	}
}

func (c *conversion) readAction(s *step, n *node) {
	what := n.text("kind")
	n.text("name")
	if !n.flag("enable", true) || n.flag("dryRun", false) && !s.dry {
		c.lose(n, "it is turned off, or a dry run")
		return
	}
	deeds := c.deeds(what, n, s)
	if len(deeds) == 0 {
		return
	}
	only := c.understood(n, c.filters(n, s.kind))
	if only.sure[atOnce].always() && !s.dry {
		s.floor = max(s.floor, map[string]harm{"report": bothers, "remove": removes, "ban": bans}[what])
	}
	if only.sure[inTime].never() {
		c.lose(n, "left out, since it ran only on conditions that are not carried over")
		return
	}
	for _, d := range deeds {
		d.only = only
		if slices.ContainsFunc(s.deeds, func(other deed) bool { return other.name == d.name }) {
			c.lose(n, fmt.Sprintf("a rule takes %q once, and an earlier action of its check has that", d.name))
		} else {
			s.deeds = append(s.deeds, d)
		}
	}
}

// deeds returns what takes the place of an action, or nil with a note.
func (c *conversion) deeds(what string, n *node, s *step) []deed {
	switch what {
	case "remove":
		return c.remove(n, s)
	case "ban":
		return c.ban(n, s)
	case "report":
		return []deed{{name: action.Report, options: importer.Table{}.Set("reason", importer.Text(c.template(n, "content", s)))}}
	case "lock":
		return []deed{{name: action.Lock}}
	case "approve":
		c.warn(n, "nothing here waits for approval, so it resolves the item's reports")
		return c.onItself(n, []deed{{name: action.Resolve}})
	case "comment":
		c.skip(n, "a reply is marked as staff's, and locked, wherever the backend can", "distinguish", "sticky", "lock")
		return c.onItself(n, c.needing(n, action.Reply, "text", c.letter(n, "content", s)))
	case "message":
		return c.message(n, s)
	case "usernote", "modnote":
		c.skip(n, "a note is added whatever notes the author has", "allowDuplicate", "existingNoteCheck", "referenceActivity")
		return c.needing(n, action.Note, "text", paragraphs(": ", importer.Plain(n.text("type")), c.template(n, "content", s)))
	case "flair":
		c.skip(n, "a tag is named by its text", "css", "flair_template_id")
		if s.kind == post {
			return c.needing(n, action.Tag, "name", n.text("text"))
		}
		c.lose(n, "a comment has no tags")
	case "userflair":
		c.skip(n, "a label is named by its text", "css", "flair_template_id")
		c.warn(n, "a user's flair becomes a label, which only rules and moderators see, and which replaces no other")
		return c.needing(n, action.Label, "name", label(n.text("text")))
	case "contributor":
		if n.text("action") == "add" {
			c.warn(n, "it attaches the label "+quote(contributor)+", which grants nothing by itself")
			return c.needing(n, action.Label, "name", contributor)
		}
		c.lose(n, "a rule cannot take a label away")
	case "dispatch", "cancelDispatch":
		c.lose(n, "the gate judges an item when it arrives or is edited, and not again after a delay")
	case "submission":
		c.lose(n, "a rule cannot make a post")
	default:
		c.lose(n, "the import does not know this kind of action")
	}
	return nil
}

// needing returns an action whose one option must not be empty.
func (c *conversion) needing(n *node, name action.Name, option, value string) []deed {
	if strings.TrimSpace(value) == "" {
		c.lose(n, "it has no text that can be carried over")
		return nil
	}
	return []deed{{name: name, options: importer.Set(option, importer.Text(value))}}
}

// onItself returns deeds if the item itself is among the action's targets.
func (c *conversion) onItself(n *node, deeds []deed) []deed {
	targets := n.take("targets").items()
	itself := len(targets) == 0
	for _, target := range targets {
		if target.value == "self" {
			itself = true
		} else {
			c.lose(target, "a rule acts only on the item that it judges")
		}
	}
	if !itself {
		return nil
	}
	return deeds
}

const inPublic = "on Reddit only moderators saw it; your server may show it in its public moderation log"

func (c *conversion) remove(n *node, s *step) []deed {
	c.skip(n, "a removal has a reason in words, and nothing else", "spam", "reasonId")
	d := deed{name: action.Remove, reason: c.template(n, "note", s)}
	c.warn(n.get("note"), inPublic)
	if !c.canRemove {
		d.name = action.Drop
		c.warn(n, "with no [backend] that can remove an item, it is dropped before it arrives, which cannot be undone")
	}
	return []deed{d}
}

func (c *conversion) ban(n *node, s *step) []deed {
	c.warn(n, `it bans from the item's community, as it did from the subreddit; "ban" would be for the whole server`)
	c.warn(n.get("reason"), inPublic)
	c.skip(n, "ContextMod ignores it too, though its cookbook writes it; a ban takes reason, message and note", "content")
	options := importer.Table{}.Set("reason", importer.Text(c.template(n, "reason", s)))
	if days := n.whole("duration", 0); days > 0 {
		options = options.Set("duration", importer.Text(fmt.Sprint(min(days, 999), "d"))) // Reddit's longest
	}
	deeds := []deed{{name: action.CommunityBan, options: options}}
	if text := c.letter(n, "message", s); text != "" {
		deeds = append(deeds, c.needing(n, action.Message, "text", text)...)
	}
	if text := c.template(n, "note", s); text != "" {
		deeds = append(deeds, c.needing(n, action.Note, "text", text)...)
	}
	return deeds
}

func (c *conversion) message(n *node, s *step) []deed {
	c.skip(n, "a message comes from the gate's own account", "asSubreddit")
	to := strings.TrimLeft(strings.ReplaceAll(n.text("to"), " ", ""), "/")
	switch {
	case to == "" || strings.TrimPrefix(to, "u/") == "{{item.author}}":
		if text := c.letter(n, "content", s); text != "" {
			return c.needing(n, action.Message, "text", paragraphs("\n\n", c.template(n, "title", s), text))
		}
		return c.needing(n, action.Message, "text", "")
	case strings.HasPrefix(to, "r/"):
		c.skip(n, "mail to moderators becomes an alert, which has its own wording", "title", "content", "footer")
		return []deed{{name: action.Notify}}
	}
	c.lose(n, "a rule writes only to the item's author, or alerts the moderators")
	return nil
}

// letter returns a text for the author, with its footer.
func (c *conversion) letter(n *node, key string, s *step) string {
	text, footed := c.template(n, key, s), c.root
	if n.get("footer") != nil {
		footed = n
	}
	footed.flag("footer", false)
	if footer := c.template(footed, "footer", s); text != "" {
		return paragraphs("\n\n", text, footer)
	}
	return ""
}

func paragraphs(between string, texts ...string) string {
	return strings.Join(slices.DeleteFunc(texts, func(s string) bool { return s == "" }), between)
}
