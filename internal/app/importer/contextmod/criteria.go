package contextmod

import (
	"regexp"
	"slices"
	"strings"

	"fedigate/internal/app/importer"
)

const (
	noEquivalent = "the gate knows nothing like it"
	// contributor is the label of those whom a rule has made approved users.
	contributor = "contributor"
)

func isStaff() cond { return test("author.staff", importer.Flag(true)) }

func (c *conversion) author(v *node, _ kind) (cond, bool) {
	switch v.key {
	case "isMod":
		if v.line > 0 {
			c.warn(v, "it stands for the admins and moderators on your server, of any community, and for none elsewhere")
		}
		return c.whether(v, isStaff()), true
	case "name":
		return c.each(v, c.userName), true
	case "description":
		return c.texts(v, "author.bio"), true
	case "age":
		return c.age(v, "author.account_age"), true
	case "totalKarma":
		return c.karma(v), true
	case "flairText":
		return c.flair(v), true
	case "isContributor":
		c.warn(v, "it stands for the label "+quote(contributor)+", which nobody has until a rule attaches it")
		return c.whether(v, test("author.label", importer.Text(contributor)).growing()), true
	case "shadowBanned":
		return c.whether(v, test("author.silenced", importer.Flag(true))), true
	case "linkKarma", "commentKarma":
		return c.lose(v, "the gate knows only the sum of both, which totalKarma tests"), true
	case "userNotes", "modActions":
		return c.lose(v, "rules cannot read notes or the moderation log; see author.strikes and author.label"), true
	case "verified", "flairCssClass", "flairTemplate", "flairBackgroundColor":
		return c.lose(v, noEquivalent), true
	}
	return c.lose(v, "the import does not know this test of an author"), true
}

func (c *conversion) item(v *node, k kind) (cond, bool) {
	onlyOf := map[kind][]string{
		post:    {"title", "link_flair_text", "link_flair_css_class", "link_flair_background_color", "flairTemplate", "over_18", "is_self", "spoiler", "pinned", "upvoteRatio", "isRedditMediaDomain"},
		comment: {"op", "depth", "submissionState"},
	}
	if other := (map[kind]kind{post: comment, comment: post})[k]; slices.Contains(onlyOf[other], v.key) {
		c.warn(v, "it says nothing of a "+string(k)+", and is passed over there, as in ContextMod")
		return cond{}, false
	}
	field := map[string]string{"locked": "locked", "pinned": "pinned", "stickied": "pinned", "over_18": "sensitive", "removed": "removed"}[v.key]
	if field != "" {
		return c.whether(v, test(field, importer.Flag(true))), true
	}
	switch v.key {
	case "title":
		return c.texts(v, "title"), true
	case "link_flair_text":
		return c.texts(v, "tag"), true
	case "authorFlairText":
		return c.flair(v), true
	case "age":
		return c.age(v, "age"), true
	case "is_self":
		c.warn(v, "only a post without any link is sure to be a text post")
		return c.whether(v, between(test("links", importer.Int(0)), not(bareLink()))), true
	case "approved", "deleted", "filtered", "spam":
		c.warn(v, "the gate judges an item as it arrives, when this is false")
		return c.whether(v, never()), true
	case "source":
		return c.each(v, c.source), true
	case "score", "reports", "upvoteRatio":
		return c.lose(v, "the gate judges an item as it arrives, before any vote or report"), true
	case "op", "depth", "submissionState":
		return c.lose(v, "the gate does not look at the thread that a comment is in"), true
	case "createdOn", "dispatched", "distinguished", "spoiler", "isRedditMediaDomain", "flairTemplate", "link_flair_css_class", "link_flair_background_color",
		"authorFlairCssClass", "authorFlairTemplateId", "authorFlairBackgroundColor":
		return c.lose(v, noEquivalent), true
	}
	return c.lose(v, "the import does not know this test of an item"), true
}

// bareLink is true of what Reddit calls a link post.
func bareLink() cond {
	return all(isKind(post), test("links", importer.Text(">= 1")), not(test("body", importer.Text(`\S`))))
}

func isKind(k kind) cond { return test("kind", importer.Text(k)) }

func (c *conversion) whether(v *node, yes cond) cond {
	switch {
	case v.shape != flag:
		return c.lose(v, "only true or false can be carried over here")
	case v.isTrue():
		return yes
	}
	return not(yes)
}

// each is true if any of v's texts is.
func (c *conversion) each(v *node, one func(*node) cond) cond {
	var parts []cond
	for _, item := range v.items() {
		if item.shape != text && item.shape != number || strings.TrimSpace(item.value) == "" {
			return c.lose(v, "it must be a text, or a list of texts")
		}
		parts = append(parts, one(item))
	}
	return anyOf(parts...)
}

// texts tests a field for regexes or for parts of a text, or with a flag for any text at all.
func (c *conversion) texts(v *node, field string) cond {
	if v.shape == flag {
		return c.whether(v, test(field, importer.Text(`\S`)))
	}
	return c.each(v, func(item *node) cond {
		p, err := readPattern(item.value, "i")
		if !isRegex(item.value) {
			p, err = literal(item.value)
		}
		if err != nil {
			return c.lose(item, err.Error())
		}
		return p.in(field)
	})
}

func (c *conversion) userName(v *node) cond {
	if handle, ok := asHandle(v.value); ok {
		return test("author.id", importer.Text(handle))
	}
	anywhere := c.texts(v, "author.name")
	if isRegex(v.value) {
		return anywhere
	}
	c.warn(v, "a plain name is held only against your own user of that very name, but spares any name that contains it; write name@host for one account")
	exact, err := literal(v.value)
	exact.expr = "^" + exact.expr + "$"
	if err != nil {
		return unknown()
	}
	return between(all(test("local", importer.Flag(true)), exact.in("author.name")), anywhere)
}

func (c *conversion) flair(v *node) cond {
	if v.shape == flag {
		return c.lose(v, "a rule can test for a given label, but not for any at all")
	}
	return c.each(v, func(item *node) cond {
		if isRegex(item.value) || label(item.value) == "" {
			return c.lose(item, "a label is compared whole, and not with a pattern")
		}
		c.warn(item, "a user's flair becomes a label, which nobody has until a rule attaches it")
		return test("author.label", importer.Text(label(item.value))).growing()
	})
}

// label makes one word of a flair.
func label(flair string) string {
	return strings.Join(regexp.MustCompile(`[\pL\pN]+`).FindAllString(strings.ToLower(flair), 8), "-")
}

func (c *conversion) source(v *node) cond {
	source := strings.ToLower(v.value)
	switch {
	case slices.Contains([]string{"poll", "poll:newsub", "poll:newcomm", "poll:unmoderated"}, source):
		return always()
	case strings.HasPrefix(source, "dispatch"), strings.HasPrefix(source, "user"), source == "poll:modqueue":
		c.lose(v, "no item comes from a dispatch, the mod queue or by hand, so that is never true")
		return never()
	}
	return c.lose(v, "the import does not know this source")
}

func (c *conversion) age(v *node, field string) cond {
	rest := strings.TrimLeft(v.value, "<>= ")
	operator := strings.TrimSpace(strings.TrimSuffix(v.value, rest))
	d, ok := parseDuration(rest)
	if !ok || !slices.Contains([]string{"<", "<=", ">", ">="}, operator) {
		return c.lose(v, `it is not a comparison such as "> 30 days"`)
	}
	return test(field, importer.Text(operator+" "+formatDuration(d)))
}

func (c *conversion) karma(v *node) cond {
	t, ok := c.threshold(v, "")
	if !ok {
		return unknown()
	}
	if t.percent {
		return c.lose(v, "it cannot be a share")
	}
	c.warn(v, "karma is the sum of the scores that your server has seen, which is far less than on Reddit")
	karma := test("author.karma", importer.Text(t.String()))
	if t.rising() {
		return karma.growing()
	}
	return karma.unripe()
}
