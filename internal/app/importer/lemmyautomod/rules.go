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

// pattern returns a row's regex as the policy spells it, or notes why it has none.
func (r row) pattern(column string, caseless bool) (importer.Text, bool) {
	stored := r.text(column)
	pattern, losses, err := translate(stored, caseless)
	if errors.Is(err, errEverything) && r.table == "auto_approval_regexes" && strings.Trim(stored, "^$") == ".*" {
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

// noted keeps the stored pattern above a rule, if it was respelt.
func noted(rule importer.Rule, stored string, pattern importer.Text) importer.Rule {
	if stored != strings.TrimPrefix(string(pattern), "(?-i)") {
		rule.Comment = fmt.Sprintf("Its pattern was %#.1000q", stored)
	}
	return rule
}

// folded tests fields that LemmyAutomod also tried transliterated.
func (r row) folded(pattern importer.Text, fields ...string) importer.Table {
	r.c.f.Warn(r.table, "the gate folds a text where LemmyAutomod transliterated it. Both see through accents, and fullwidth and mathematical letters. "+
		"The gate does not spell other scripts by their sound, but does see through look-alike and invisible letters, and Markdown; "+
		"{ regex = '..', fold = false } turns folding off")
	var tests []importer.Table
	for _, field := range fields {
		tests = append(tests, importer.Set(field, pattern))
	}
	return importer.Any(tests...)
}

func asWritten(field string, pattern importer.Text) importer.Table {
	return importer.Set(field, importer.Set("regex", pattern).Set("fold", importer.Flag(false)))
}

// ban starts the rule of a row that bans.
func (r row) ban(removeAll bool, verdict ...string) importer.Rule {
	rule := r.rule(r.text("reason"))
	rule.Then = slices.Concat(verdict, []string{"ban", "notify"})
	if removeAll {
		rule.More = importer.Set("ban.remove_all", importer.Flag(true))
	}
	r.c.f.Warn("Bans", "the gate spares the moderators of your communities as well as admins, and asks for approval past enforce.bans_per_hour")
	return rule
}

func postsAndComments() []string { return []string{"post", "comment"} }

func contentFields() []string {
	return []string{"title", "body", "url", "author.name", "author.display_name"}
}

// atSignup returns a rule's twin for new local accounts, which bans and does not also deny.
func atSignup(rule importer.Rule, when importer.Table) importer.Rule {
	rule.Name, rule.On, rule.When, rule.Then = rule.Name+"-signup", []string{"signup"}, when, []string{"ban", "notify"}
	return rule
}

func (c *conversion) contentBans() {
	var twins []importer.Rule
	for _, r := range c.rows("instance_ban_regexes", "regex", "reason", "remove_all", "enabled") {
		if pattern, ok := r.pattern("regex", true); ok {
			rule := noted(r.ban(r.flag("remove_all", false), "drop"), r.text("regex"), pattern)
			rule.On, rule.When, rule.Unless = postsAndComments(), r.folded(pattern, contentFields()...), c.ignored
			c.add(c.in("content", rule))
			twins = append(twins, atSignup(rule, r.folded(pattern, "author.name", "author.display_name")))
			c.f.Warn(r.table, "a new account's Matrix id is not tested")
		}
	}
	for _, rule := range twins {
		c.add(c.in("names", rule))
	}
}

func (c *conversion) usernameBans() {
	for _, r := range c.rows("banned_usernames", "username", "reason", "remove_all", "enabled") {
		pattern, ok := r.pattern("username", true)
		if !ok {
			continue
		}
		removeAll := r.flag("remove_all", false)
		rule := noted(r.ban(removeAll), r.text("username"), pattern)
		rule.On, rule.When, rule.Unless = append(postsAndComments(), "signup"), asWritten("author.name", pattern), c.ignored
		if removeAll { // only then does the item go too
			c.add(c.in("usernames", atSignup(rule, rule.When)))
			rule.On, rule.Then = postsAndComments(), append([]string{"drop"}, rule.Then...)
		}
		c.add(c.in("usernames", rule))
	}
}

func (c *conversion) reports() {
	for _, r := range c.rows("report_regexes", "regex", "message", "private", "enabled") {
		pattern, ok := r.pattern("regex", false)
		if !ok {
			continue
		}
		c.f.Warn(r.table, "these heed case, as LemmyAutomod's code did, though its manual says otherwise; take (?-i) away to ignore it")
		if !fold.IsASCII(r.text("regex")) {
			c.f.Warn(r.source, "LemmyAutomod tried it only on transliterated text, where most of what is not ASCII never stood; the gate also tries the text as written")
		}
		rule := r.rule(r.text("message"))
		rule.On, rule.When, rule.Unless, rule.Then = postsAndComments(), r.folded(pattern, contentFields()...), c.ignored, []string{"notify"}
		if !r.flag("private", true) {
			rule.Then = []string{"report", "notify"}
		}
		c.f.Warn(r.table, "each pattern that matches alerts, not only the first, and the gate makes one report an author a day")
		// In the group, a ban passes over it. Were it to end the group, it would count as sparing the item.
		rule.More = importer.Set("next", importer.Text("rule"))
		c.add(c.in("content", noted(rule, r.text("regex"), pattern)))
	}
}

func (c *conversion) imageBans() {
	const variable, shipped = "IMAGE_CHECK_REGEX", `\.(?:jpg|jpeg|png|gif|bmp|webp)(?:\?.*)?$`
	// "$$" is how its own .env file writes a "$".
	address, _, err := translate(strings.ReplaceAll(cmp.Or(c.variable(variable, ""), shipped), "$$", "$"), false)
	if errors.Is(err, errEverything) {
		address, err = ".", nil
	}
	add := func(r row, test importer.Table, comment string) {
		if err != nil {
			c.f.Skip(r.source, "%s, which picks the pictures: %v", variable, err)
			return
		}
		rule := r.ban(r.flag("remove_all", false), "drop")
		rule.On, rule.When, rule.Unless, rule.Comment = []string{"post"}, importer.All(asWritten("url", importer.Text(address)), test), c.ignored, comment
		c.add(c.in("content", rule))
		c.f.Warn(r.table, "as before, only a post whose URL ends like a picture's is examined, but in it the gate also looks at other pictures, "+
			"at animations, and at pictures turned upright; take when.url and on away to examine every item")
	}
	for _, r := range c.rows("banned_images", "image_hash", "similarity_percent", "remove_all", "reason", "description", "enabled") {
		if like := r.likeness(); like != nil {
			add(r, importer.Set("image.like", like), r.text("description"))
		}
	}
	for _, r := range c.rows("banned_qr_codes", "regex", "reason", "remove_all", "enabled") {
		if pattern, ok := r.pattern("regex", true); ok {
			add(r, asWritten("image.qr", pattern), noted(importer.Rule{}, r.text("regex"), pattern).Comment)
			r.warnIfOff()
		}
	}
}

// warnIfOff is for the tables whose "enabled" LemmyAutomod's queries overlook.
func (r row) warnIfOff() {
	if !r.enabled() {
		r.c.f.Warn(r.source, "it is disabled, and stays so, though LemmyAutomod's code could apply it all the same")
	}
}

func (r row) likeness() importer.Table {
	const loosest = 70 // that the policy takes
	hash, written := r.text("image_hash"), r.text("similarity_percent")
	percent, err := strconv.ParseFloat(written, 64)
	_, unfit := imagehash.ParseHash(hash)
	switch {
	case !regexp.MustCompile(`^[01]{64}$`).MatchString(hash):
		r.c.f.Skip(r.source, "%.70q is not a hash of 64 digits, each 0 or 1", hash)
		return nil
	case unfit != nil:
		r.c.f.Skip(r.source, "%v; in LemmyAutomod it banned for any blank one", unfit)
		return nil
	case err != nil || !(percent > 0 && percent <= 100):
		r.c.f.Skip(r.source, "the similarity %.20q would match every picture, or none", written)
		return nil
	case percent < loosest:
		r.c.f.Warn(r.source, "the similarity %s is raised to %d: unrelated pictures are about 50%% alike", written, loosest)
		percent = loosest
	}
	// 64 bits give steps of over 1%, so there is a whole number with the same hits.
	whole := 100.0
	for bits := 63.0; math.Round(bits/64*1000)/10 >= percent; bits-- {
		whole = math.Floor(bits / 64 * 100)
	}
	if percent == math.Floor(percent) {
		whole = percent
	}
	return importer.Set("hash", importer.Text(hash)).Set("similarity", importer.Int(whole)).Set("avatars", importer.Flag(false))
}

func (c *conversion) signups() {
	for _, r := range c.rows("banned_emails", "regex", "reason", "enabled") {
		if pattern, ok := r.pattern("regex", true); ok {
			rule := noted(r.ban(true), r.text("regex"), pattern)
			rule.On, rule.When = []string{"signup"}, asWritten("author.email", pattern)
			c.add(rule)
			c.f.Warn(r.table, "Lemmy's API shows an address only in an application; with open sign-up, point LemmyWebhook at the gate (docs/local.md)")
		}
	}
	for _, r := range c.rows("auto_approval_regexes", "regex", "enabled") {
		if pattern, ok := r.pattern("regex", true); ok {
			rule := noted(r.rule(""), r.text("regex"), pattern)
			rule.On, rule.When, rule.Then = []string{"signup"}, asWritten("author.answer", pattern), []string{"approve", "notify"}
			c.add(rule)
			c.f.Warn(r.table, "applications that already wait are judged too, and one that another rule bans is not approved")
		}
	}
}

func (c *conversion) messageBans() {
	for _, r := range c.rows("private_message_ban_regexes", "regex", "reason", "remove_all", "enabled") {
		if pattern, ok := r.pattern("regex", true); ok {
			rule := noted(r.ban(r.flag("remove_all", false), "drop"), r.text("regex"), pattern)
			rule.On, rule.When = []string{"message"}, r.folded(pattern, "body")
			c.add(c.in("messages", rule))
			c.f.Warn(r.table, "the gate also stops the message. It sees only those from other servers, and none that your own users send")
		}
	}
}

func (c *conversion) communities() {
	for _, r := range c.rows("community_remove_regexes", "regex", "reason", "ban_moderators", "enabled") {
		pattern, ok := r.pattern("regex", true)
		if !ok {
			continue
		}
		rule := noted(r.rule(r.text("reason")), r.text("regex"), pattern)
		rule.On, rule.When, rule.Then = []string{"community"}, r.folded(pattern, "text"), []string{"remove", "notify"}
		if r.flag("ban_moderators", false) {
			rule.More = importer.Set("remove.ban_moderators", importer.Flag(true))
			c.f.Warn(r.source, "only moderators on the community's own server are banned, and their other posts stay")
		}
		c.add(c.in("communities", rule))
		c.f.Warn(r.table, "a community is judged when it is new or its server sends an edit, and not again at each post in it")
	}
}

func (c *conversion) externalLists() {
	for _, r := range c.rows("external_regex_lists", "name", "url", "delimiter", "prepend", "append") {
		source := fmt.Sprintf("%s (%.60s)", r.source, r.text("name"))
		u, err := url.Parse(r.text("url"))
		switch {
		case err != nil || u.Host == "":
			c.f.Skip(source, "its url is not one")
		case u.User != nil || u.RawQuery != "":
			c.f.Skip(source, "its address on %s may hold a secret, so add that list yourself (docs/lists.md)", u.Host)
		case strings.TrimPrefix(r.text("delimiter"), "\r") != "\n" || r.text("prepend")+r.text("append") != "":
			c.f.Skip(source, "a list here has one whole pattern a line, and %s is split at %q, with %#q before and %#q after each item",
				u, r.text("delimiter"), r.text("prepend"), r.text("append"))
		default:
			name := c.f.List(source, r.text("name"), importer.Set("url", importer.Text(u.String())).Set("regex", importer.Flag(true)))
			c.f.Warn(source, "only complex rules used it, so no rule does yet; test it with when.text = { list = %q }, which ignores case and folds", name)
		}
	}
}
