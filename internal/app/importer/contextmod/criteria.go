package contextmod

import (
	"regexp"
	"slices"
	"strings"

	"fedigate/internal/app/importer"
)

const (
	noEquivalent = "the gate knows nothing like it"
	// contributorLabel replaces Reddit's "approved user" status.
	contributorLabel = "contributor"
)

func isStaff() cond { return fieldTest("author.staff", importer.Flag(true)) }

// authorCriterion converts one key of an authorIs. It is a criterionFunc.
func (c *conversion) authorCriterion(v *node, _ itemKind) (cond, bool) {
	switch v.key {
	case "isMod":
		if v.line > 0 { // the default filter that excludes moderators has no line, and needs no warning
			c.warn(v, "it stands for the admins and moderators on your server, of any community, and for none elsewhere")
		}
		return c.boolTest(v, isStaff()), true
	case "name":
		return c.anyItem(v, c.userNameTest), true
	case "description":
		return c.textTest(v, "author.bio"), true
	case "age":
		return c.ageTest(v, "author.account_age"), true
	case "totalKarma":
		return c.karmaTest(v), true
	case "flairText":
		return c.flairTest(v), true
	case "isContributor":
		c.warn(v, "it stands for the label "+quote(contributorLabel)+", which nobody has until a rule attaches it")
		return c.boolTest(v, fieldTest("author.label", importer.Text(contributorLabel)).mayMissAtFirst()), true
	case "shadowBanned":
		return c.boolTest(v, fieldTest("author.silenced", importer.Flag(true))), true
	case "linkKarma", "commentKarma":
		return c.notImported(v, "the gate knows only the sum of both, which totalKarma tests"), true
	case "userNotes", "modActions":
		return c.notImported(v, "rules cannot read notes or the moderation log; see author.strikes and author.label"), true
	case "verified", "flairCssClass", "flairTemplate", "flairBackgroundColor":
		return c.notImported(v, noEquivalent), true
	}
	return c.notImported(v, "the import does not know this test of an author"), true
}

// itemCriterion converts one key of an itemIs. It is a criterionFunc.
func (c *conversion) itemCriterion(v *node, k itemKind) (cond, bool) {
	onlyOf := map[itemKind][]string{
		post: {"title", "link_flair_text", "link_flair_css_class", "link_flair_background_color",
			"flairTemplate", "over_18", "is_self", "spoiler", "pinned", "upvoteRatio", "isRedditMediaDomain"},
		comment: {"op", "depth", "submissionState"},
	}

	other := post
	if k == post {
		other = comment
	}
	if slices.Contains(onlyOf[other], v.key) {
		c.warn(v, "it says nothing of a "+string(k)+", and is passed over there, as in ContextMod")
		return cond{}, false
	}

	flagFields := map[string]string{
		"locked": "locked", "pinned": "pinned", "stickied": "pinned", "over_18": "sensitive", "removed": "removed",
	}
	field := flagFields[v.key]
	if field != "" {
		return c.boolTest(v, fieldTest(field, importer.Flag(true))), true
	}
	switch v.key {
	case "title":
		return c.textTest(v, "title"), true
	case "link_flair_text":
		return c.textTest(v, "tag"), true
	case "authorFlairText":
		return c.flairTest(v), true
	case "age":
		return c.ageTest(v, "age"), true
	case "is_self":
		c.warn(v, "only a post without any link is sure to be a text post")
		return c.boolTest(v, between(fieldTest("links", importer.Int(0)), not(isLinkPost()))), true
	case "approved", "deleted", "filtered", "spam":
		c.warn(v, "the gate judges an item as it arrives, when this is false")
		return c.boolTest(v, never()), true
	case "source":
		return c.anyItem(v, c.sourceTest), true
	case "score", "reports", "upvoteRatio":
		return c.notImported(v, "the gate judges an item as it arrives, before any vote or report"), true
	case "op", "depth", "submissionState":
		return c.notImported(v, "the gate does not look at the thread that a comment is in"), true
	case "createdOn", "dispatched", "distinguished", "spoiler", "isRedditMediaDomain", "flairTemplate",
		"link_flair_css_class", "link_flair_background_color",
		"authorFlairCssClass", "authorFlairTemplateId", "authorFlairBackgroundColor":
		return c.notImported(v, noEquivalent), true
	}
	return c.notImported(v, "the import does not know this test of an item"), true
}

// isLinkPost is true of what Reddit calls a link post: a post with a link and no text.
func isLinkPost() cond {
	return allOf(isKind(post), fieldTest("links", importer.Text(">= 1")), not(fieldTest("body", importer.Text(`\S`))))
}

func isKind(k itemKind) cond { return fieldTest("kind", importer.Text(k)) }

// boolTest returns yes if v is true, and the opposite of yes if v is false.
func (c *conversion) boolTest(v *node, yes cond) cond {
	switch {
	case v.valueType != boolValue:
		return c.notImported(v, "only true or false can be carried over here")
	case v.isTrue():
		return yes
	}
	return not(yes)
}

// anyItem converts each of v's texts with one, and is true if any of the results is.
func (c *conversion) anyItem(v *node, one func(*node) cond) cond {
	var parts []cond
	for _, item := range v.items() {
		isScalar := item.valueType == textValue || item.valueType == numberValue
		if !isScalar || strings.TrimSpace(item.value) == "" {
			return c.notImported(v, "it must be a text, or a list of texts")
		}
		parts = append(parts, one(item))
	}
	return anyOf(parts...)
}

// textTest tests a field for v's regexes or substrings. If v is a boolean, it tests whether the
// field has any text.
func (c *conversion) textTest(v *node, field string) cond {
	if v.valueType == boolValue {
		return c.boolTest(v, fieldTest(field, importer.Text(`\S`)))
	}
	return c.anyItem(v, func(item *node) cond {
		p, err := readPattern(item.value, "i")
		if !isRegex(item.value) {
			p, err = literalPattern(item.value)
		}
		if err != nil {
			return c.notImported(item, err.Error())
		}
		return p.matchesField(field)
	})
}

func (c *conversion) userNameTest(v *node) cond {
	if handle, ok := asHandle(v.value); ok {
		return fieldTest("author.id", importer.Text(handle))
	}
	anywhere := c.textTest(v, "author.name")
	if isRegex(v.value) {
		return anywhere
	}

	c.warn(v, "a plain name is held only against your own user of that very name, "+
		"but spares any name that contains it; write name@host for one account")
	exact, err := literalPattern(v.value)
	exact.expr = "^" + exact.expr + "$"
	if err != nil {
		return unknown()
	}
	return between(allOf(fieldTest("local", importer.Flag(true)), exact.matchesField("author.name")), anywhere)
}

func (c *conversion) flairTest(v *node) cond {
	if v.valueType == boolValue {
		return c.notImported(v, "a rule can test for a given label, but not for any at all")
	}
	return c.anyItem(v, func(item *node) cond {
		if isRegex(item.value) || flairToLabel(item.value) == "" {
			return c.notImported(item, "a label is compared whole, and not with a pattern")
		}
		c.warn(item, "a user's flair becomes a label, which nobody has until a rule attaches it")
		return fieldTest("author.label", importer.Text(flairToLabel(item.value))).mayMissAtFirst()
	})
}

// flairToLabel turns the text of a flair into a label, which is one word.
func flairToLabel(flair string) string {
	return strings.Join(regexp.MustCompile(`[\pL\pN]+`).FindAllString(strings.ToLower(flair), 8), "-")
}

func (c *conversion) sourceTest(v *node) cond {
	source := strings.ToLower(v.value)
	switch {
	case slices.Contains([]string{"poll", "poll:newsub", "poll:newcomm", "poll:unmoderated"}, source):
		return always()
	case strings.HasPrefix(source, "dispatch"), strings.HasPrefix(source, "user"), source == "poll:modqueue":
		c.notImported(v, "no item comes from a dispatch, the mod queue or by hand, so that is never true")
		return never()
	}
	return c.notImported(v, "the import does not know this source")
}

func (c *conversion) ageTest(v *node, field string) cond {
	rest := strings.TrimLeft(v.value, "<>= ")
	operator := strings.TrimSpace(strings.TrimSuffix(v.value, rest))
	d, ok := parseDuration(rest)
	if !ok || !slices.Contains([]string{"<", "<=", ">", ">="}, operator) {
		return c.notImported(v, `it is not a comparison such as "> 30 days"`)
	}
	return fieldTest(field, importer.Text(operator+" "+formatDuration(d)))
}

func (c *conversion) karmaTest(v *node) cond {
	t, ok := c.readThreshold(v, "")
	if !ok {
		return unknown()
	}
	if t.percent {
		return c.notImported(v, "it cannot be a share")
	}
	c.warn(v, "karma is the sum of the scores that your server has seen, which is far less than on Reddit")
	karma := fieldTest("author.karma", importer.Text(t.String()))
	if t.isMinimum() {
		return karma.mayMissAtFirst()
	}
	return karma.unreliableAtFirst()
}
