package lemmyautomod

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"fedigate/internal/app/importer"
	"fedigate/internal/match/fold"
	"fedigate/internal/match/imagehash"
)

// pattern returns the translation of a row's regex. If there is none, it notes why and returns false.
func (r row) pattern(column string, caseless bool) (importer.Text, bool) {
	stored := r.text(column)
	pattern, losses, err := translate(stored, caseless)
	if errors.Is(err, errMatchesEverything) && r.table == "auto_approval_regexes" && strings.Trim(stored, "^$") == ".*" {
		r.c.f.Warn(r.source, "%#.200q approves every application", stored)
		return "^", true
	}
	if err != nil {
		r.c.f.Skip(r.source, "%#.200q: %v", stored, err)
	}
	for _, loss := range losses {
		r.c.f.Warn(r.source, "%s", loss)
	}
	return importer.Text(pattern), err == nil
}

// withOriginalPattern puts the stored pattern in the rule's comment, if the translation changed it.
func withOriginalPattern(rule importer.Rule, stored string, pattern importer.Text) importer.Rule {
	if stored != strings.TrimPrefix(string(pattern), "(?-i)") {
		rule.Comment = fmt.Sprintf("Its pattern was %#.1000q", stored)
	}
	return rule
}

// foldedTest returns the test for fields that LemmyAutomod also matched after transliteration.
func (r row) foldedTest(pattern importer.Text, fields ...string) importer.Table {
	r.c.f.Warn(r.table, "the gate folds a text where LemmyAutomod transliterated it. "+
		"Both see through accents, and fullwidth and mathematical letters. "+
		"The gate does not spell other scripts by their sound, "+
		"but does see through look-alike and invisible letters, and Markdown; "+
		"{ regex = '..', fold = false } turns folding off")
	var tests []importer.Table
	for _, field := range fields {
		tests = append(tests, importer.Set(field, pattern))
	}
	return importer.Any(tests...)
}

// unfoldedTest returns the test for a field that LemmyAutomod matched only as it was written.
func unfoldedTest(field string, pattern importer.Text) importer.Table {
	return importer.Set(field, importer.Set("regex", pattern).Set("fold", importer.Flag(false)))
}

// newBanRule returns the start of the rule for a row that bans.
func (r row) newBanRule(removeAll bool, verdict ...string) importer.Rule {
	rule := r.newRule(r.text("reason"))
	rule.Then = slices.Concat(verdict, []string{"ban", "notify"})
	if removeAll {
		rule.Extra = importer.Set("ban.remove_all", importer.Flag(true))
	}
	r.c.f.Warn("Bans", "the gate spares the moderators of your communities as well as admins, "+
		"and asks for approval past enforce.bans_per_hour")
	return rule
}

func postsAndComments() []string { return []string{"post", "comment"} }

func contentFields() []string {
	return []string{"title", "body", "url", "author.name", "author.display_name"}
}

// signupRule returns a copy of a rule for new local accounts. The copy bans, and does not also deny.
func signupRule(rule importer.Rule, when importer.Table) importer.Rule {
	rule.Name += "-signup"
	rule.On = []string{"signup"}
	rule.When = when
	rule.Then = []string{"ban", "notify"}
	return rule
}

func (c *conversion) importContentBans() {
	var signupRules []importer.Rule
	for _, r := range c.takeRows("instance_ban_regexes", "regex", "reason", "remove_all", "enabled") {
		if pattern, ok := r.pattern("regex", true); ok {
			rule := withOriginalPattern(r.newBanRule(r.flag("remove_all", false), "drop"), r.text("regex"), pattern)
			rule.On = postsAndComments()
			rule.When = r.foldedTest(pattern, contentFields()...)
			rule.Unless = c.ignored
			c.add(c.inGroup("content", rule))
			signupRules = append(signupRules, signupRule(rule, r.foldedTest(pattern, "author.name", "author.display_name")))
			c.f.Warn(r.table, "a new account's Matrix id is not tested")
		}
	}

	for _, rule := range signupRules {
		c.add(c.inGroup("names", rule))
	}
}

func (c *conversion) importUsernameBans() {
	for _, r := range c.takeRows("banned_usernames", "username", "reason", "remove_all", "enabled") {
		pattern, ok := r.pattern("username", true)
		if !ok {
			continue
		}
		removeAll := r.flag("remove_all", false)
		rule := withOriginalPattern(r.newBanRule(removeAll), r.text("username"), pattern)
		rule.On = append(postsAndComments(), "signup")
		rule.When = unfoldedTest("author.name", pattern)
		rule.Unless = c.ignored
		if removeAll { // only with remove_all did LemmyAutomod also remove the item
			c.add(c.inGroup("usernames", signupRule(rule, rule.When)))
			rule.On = postsAndComments()
			rule.Then = append([]string{"drop"}, rule.Then...)
		}
		c.add(c.inGroup("usernames", rule))
	}
}

func (c *conversion) importReports() {
	for _, r := range c.takeRows("report_regexes", "regex", "message", "private", "enabled") {
		pattern, ok := r.pattern("regex", false)
		if !ok {
			continue
		}
		c.f.Warn(r.table,
			"these heed case, as LemmyAutomod's code did, though its manual says otherwise; take (?-i) away to ignore it")
		if !fold.IsASCII(r.text("regex")) {
			c.f.Warn(r.source, "LemmyAutomod tried it only on transliterated text, "+
				"where most of what is not ASCII never stood; the gate also tries the text as written")
		}
		rule := r.newRule(r.text("message"))
		rule.On = postsAndComments()
		rule.When = r.foldedTest(pattern, contentFields()...)
		rule.Unless = c.ignored
		rule.Then = []string{"notify"}
		if !r.flag("private", true) {
			rule.Then = []string{"report", "notify"}
		}
		c.f.Warn(r.table,
			"each pattern that matches alerts, not only the first, and the gate makes one report an author a day")
		// The rule is in the group of the bans, so that an item that is banned is not also reported.
		// It must not end the group, because that would count as exempting the item.
		rule.Extra = importer.Set("next", importer.Text("rule"))
		c.add(c.inGroup("content", withOriginalPattern(rule, r.text("regex"), pattern)))
	}
}

func (c *conversion) importImageBans() {
	const variable, fallback = "IMAGE_CHECK_REGEX", `\.(?:jpg|jpeg|png|gif|bmp|webp)(?:\?.*)?$`
	// LemmyAutomod's own .env file writes a "$" as "$$".
	stored := strings.ReplaceAll(cmp.Or(c.takeVariable(variable, ""), fallback), "$$", "$")
	address, _, err := translate(stored, false)
	if errors.Is(err, errMatchesEverything) {
		address, err = ".", nil
	}

	add := func(r row, test importer.Table, comment string) {
		if err != nil {
			c.f.Skip(r.source, "%s, which picks the pictures: %v", variable, err)
			return
		}
		rule := r.newBanRule(r.flag("remove_all", false), "drop")
		rule.On = []string{"post"}
		rule.When = importer.All(unfoldedTest("url", importer.Text(address)), test)
		rule.Unless = c.ignored
		rule.Comment = comment
		c.add(c.inGroup("content", rule))
		c.f.Warn(r.table, "as before, only a post whose URL ends like a picture's is examined, "+
			"but in it the gate also looks at other pictures, "+
			"at animations, and at pictures turned upright; take when.url and on away to examine every item")
	}

	for _, r := range c.takeRows("banned_images", "image_hash", "similarity_percent",
		"remove_all", "reason", "description", "enabled") {
		if like := r.imageLikeTest(); like != nil {
			add(r, importer.Set("image.like", like), r.text("description"))
		}
	}

	for _, r := range c.takeRows("banned_qr_codes", "regex", "reason", "remove_all", "enabled") {
		if pattern, ok := r.pattern("regex", true); ok {
			add(r, unfoldedTest("image.qr", pattern), withOriginalPattern(importer.Rule{}, r.text("regex"), pattern).Comment)
			r.warnIfDisabled()
		}
	}
}

// warnIfDisabled is for the tables in which LemmyAutomod's queries ignore the column "enabled".
func (r row) warnIfDisabled() {
	if !r.enabled() {
		r.c.f.Warn(r.source, "it is disabled, and stays so, though LemmyAutomod's code could apply it all the same")
	}
}

// imageLikeTest returns the value of image.like for a banned image, or nil with a note.
func (r row) imageLikeTest() importer.Table {
	const minSimilarity = 70 // the lowest that the policy accepts
	hash, written := r.text("image_hash"), r.text("similarity_percent")
	percent, err := strconv.ParseFloat(written, 64)
	_, hashErr := imagehash.ParseHash(hash)
	switch {
	case !regexp.MustCompile(`^[01]{64}$`).MatchString(hash):
		r.c.f.Skip(r.source, "%.70q is not a hash of 64 digits, each 0 or 1", hash)
		return nil
	case hashErr != nil:
		r.c.f.Skip(r.source, "%v; in LemmyAutomod it banned for any blank one", hashErr)
		return nil
	case err != nil || !(percent > 0 && percent <= 100):
		r.c.f.Skip(r.source, "the similarity %.20q would match every picture, or none", written)
		return nil
	case percent < minSimilarity:
		r.c.f.Warn(r.source, "the similarity %s is raised to %d: unrelated pictures are about 50%% alike",
			written, minSimilarity)
		percent = minSimilarity
	}

	// Each of the 64 bits is worth more than 1%, so some whole percentage matches the same images.
	whole := 100.0
	for bits := 63.0; math.Round(bits/64*1000)/10 >= percent; bits-- {
		whole = math.Floor(bits / 64 * 100)
	}
	if percent == math.Floor(percent) {
		whole = percent
	}
	return importer.Set("hash", importer.Text(hash)).Set("similarity",
		importer.Int(whole)).Set("avatars", importer.Flag(false))
}

func (c *conversion) importSignupRules() {
	for _, r := range c.takeRows("banned_emails", "regex", "reason", "enabled") {
		if pattern, ok := r.pattern("regex", true); ok {
			rule := withOriginalPattern(r.newBanRule(true), r.text("regex"), pattern)
			rule.On = []string{"signup"}
			rule.When = unfoldedTest("author.email", pattern)
			c.add(rule)
			c.f.Warn(r.table, "Lemmy's API shows an address only in an application; "+
				"with open sign-up, point LemmyWebhook at the gate (docs/local.md)")
		}
	}

	for _, r := range c.takeRows("auto_approval_regexes", "regex", "enabled") {
		if pattern, ok := r.pattern("regex", true); ok {
			rule := withOriginalPattern(r.newRule(""), r.text("regex"), pattern)
			rule.On = []string{"signup"}
			rule.When = unfoldedTest("author.answer", pattern)
			rule.Then = []string{"approve", "notify"}
			c.add(rule)
			c.f.Warn(r.table, "applications that already wait are judged too, and one that another rule bans is not approved")
		}
	}
}

func (c *conversion) importMessageBans() {
	for _, r := range c.takeRows("private_message_ban_regexes", "regex", "reason", "remove_all", "enabled") {
		if pattern, ok := r.pattern("regex", true); ok {
			rule := withOriginalPattern(r.newBanRule(r.flag("remove_all", false), "drop"), r.text("regex"), pattern)
			rule.On = []string{"message"}
			rule.When = r.foldedTest(pattern, "body")
			c.add(c.inGroup("messages", rule))
			c.f.Warn(r.table, "the gate also stops the message. "+
				"It sees only those from other servers, and none that your own users send")
		}
	}
}

func (c *conversion) importCommunityRemovals() {
	for _, r := range c.takeRows("community_remove_regexes", "regex", "reason", "ban_moderators", "enabled") {
		pattern, ok := r.pattern("regex", true)
		if !ok {
			continue
		}
		rule := withOriginalPattern(r.newRule(r.text("reason")), r.text("regex"), pattern)
		rule.On = []string{"community"}
		rule.When = r.foldedTest(pattern, "text")
		rule.Then = []string{"remove", "notify"}
		if r.flag("ban_moderators", false) {
			rule.Extra = importer.Set("remove.ban_moderators", importer.Flag(true))
			c.f.Warn(r.source, "only moderators on the community's own server are banned, and their other posts stay")
		}
		c.add(c.inGroup("communities", rule))
		c.f.Warn(r.table,
			"a community is judged when it is new or its server sends an edit, and not again at each post in it")
	}
}

func (c *conversion) importExternalLists() {
	for _, r := range c.takeRows("external_regex_lists", "name", "url", "delimiter", "prepend", "append") {
		source := fmt.Sprintf("%s (%.60s)", r.source, r.text("name"))
		u, err := url.Parse(r.text("url"))
		switch {
		case err != nil || u.Host == "":
			c.f.Skip(source, "its url is not one")
		case u.User != nil || u.RawQuery != "":
			c.f.Skip(source, "its address on %s may hold a secret, so add that list yourself (docs/lists.md)", u.Host)
		case strings.TrimPrefix(r.text("delimiter"), "\r") != "\n" || r.text("prepend")+r.text("append") != "":
			c.f.Skip(source, "a list here has one whole pattern a line, and %s is split at %q, "+
				"with %#q before and %#q after each item",
				u, r.text("delimiter"), r.text("prepend"), r.text("append"))
		default:
			name := c.f.AddList(source, r.text("name"),
				importer.Set("url", importer.Text(u.String())).Set("regex", importer.Flag(true)))
			c.f.Warn(source, "only complex rules used it, so no rule does yet; "+
				"test it with when.text = { list = %q }, which ignores case and folds", name)
		}
	}
}
