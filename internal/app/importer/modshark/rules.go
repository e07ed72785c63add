package modshark

import (
	"slices"
	"strconv"
	"strings"

	"fedigate/internal/app/importer"
)

// flagged is the label that stands for ModShark's table of users it has reported.
const flagged = "modshark"

// nativeReporter files reports with the server.
type nativeReporter struct {
	enabled              bool
	user, instance, note string
}

func (c *conversion) native(s section) nativeReporter {
	comment := func(kind string) string {
		return importer.Plain(s.text(kind+"ReportComment", "ModShark: "+strings.ToLower(kind)+" matched one or more flagged patterns"))
	}
	return nativeReporter{s.flag("Enabled", true), comment("User"), comment("Instance"), comment("Note")}
}

func (n nativeReporter) actions() []string {
	if n.enabled {
		return []string{"notify", "report"}
	}
	return []string{"notify"}
}

// filter is an Include setting. Its field is what it leaves out when false, if the gate knows that.
type filter struct {
	name, field string
	shipped     bool
}

// unless returns the tests for what a rule leaves out.
func (c *conversion) unless(s section, used bool, filters ...filter) (tests []importer.Table) {
	for _, f := range filters {
		include := s.flag(f.name, f.shipped)
		switch {
		case !used, f.field == "" && !include, f.field != "" && include:
		case f.field == "":
			c.f.Skip(s.name+"."+f.name, "a deleted account writes nothing for the gate to judge")
		case !c.f.Has("backend"):
			c.f.Skip(s.name+"."+f.name, "only the server knows this, so nobody is left out; import again once there is a [backend]")
		case strings.HasPrefix(f.field, "instance.") && !strings.HasSuffix(s.name, "Instance"):
			// That is unknown of our own server, and a report waits for what is unknown.
			tests = append(tests, importer.Set("local", importer.Flag(false)).Set(f.field, importer.Flag(true)))
		default:
			tests = append(tests, importer.Set(f.field, importer.Flag(true)))
		}
	}
	return tests
}

// origin returns the test for IncludeLocal and IncludeRemote, and whether both are off.
func (c *conversion) origin(s section, used bool) (test importer.Table, local, none bool) {
	local, remote := s.flag("IncludeLocal", true), s.flag("IncludeRemote", true)
	if local != remote {
		test = importer.Set("local", importer.Flag(local))
	}
	if used && local && !c.f.Has("backend") {
		c.f.Warn(s.name+".IncludeLocal", "the gate sees your own users only through a [backend]")
	}
	return test, local, !local && !remote
}

// add writes a rule, turned off if ModShark would not have run it. Match is nil if it has no patterns.
func (c *conversion) add(s section, r importer.Rule, match importer.Table, off bool) {
	enabled := s.flag("Enabled", false)
	limit, err := strconv.Atoi(s.text("BatchLimit", "1"))
	if err == nil && limit < 1 {
		off = true
	}
	if match == nil {
		if enabled {
			c.f.Skip(s.name, "it has no pattern to look for")
		}
		return
	}
	r.Disabled = !enabled || off
	if r.Disabled {
		c.f.Warn(s.name, "ModShark did not run it, so it has enabled = false")
	}
	r.Source, r.When = s.name, importer.All(match, r.When)
	c.rules = append(c.rules, c.f.Rule(r))
}

func (c *conversion) users(s section, native nativeReporter) {
	patterns := []importer.Table{
		text("author.name", c.patterns(s, "UsernamePatterns")),
		text("author.display_name", c.patterns(s, "DisplayNamePatterns")),
		text("author.bio", c.patterns(s, "BioPatterns")),
	}
	ages := c.ages(s)
	match := importer.Any(slices.Concat(patterns, ages)...)
	origin, local, none := c.origin(s, match != nil)
	if importer.Any(patterns...) == nil && ages != nil {
		c.f.Warn(s.name+".AgeRanges", "ModShark's code skipped a rule that had only these; the gate runs it, as the manual says")
	}
	if local && ages != nil {
		c.f.Warn(s.name+".AgeRanges", "the gate knows the birthdays of other servers' users only")
	}
	if len(s.texts("BioPatterns")) > 0 {
		c.f.Warn(s.name+".BioPatterns", "they are also tried on the profile's fields")
	}
	unless := c.unless(s, match != nil, filter{"IncludeDeleted", "", false}, filter{"IncludeSuspended", "author.banned", false},
		filter{"IncludeSilenced", "author.silenced", false}, filter{"IncludeBlockedInstance", "instance.blocked", false},
		filter{"IncludeSilencedInstance", "instance.silenced", true})
	label := importer.Set("label.name", importer.Text(flagged))
	if len(unless) > 0 { // a report waits while these are unknown, and the label would call it off
		label = label.Set("label.only.not", importer.Any(unless...))
	}
	c.add(s, importer.Rule{
		Name: "flagged-user", Comment: "A user is judged at whatever it does. The label has it flagged once.",
		On:   []string{"signup", "profile", "post", "comment", "message", "follow", "boost", "vote"},
		When: origin, Unless: importer.Any(append([]importer.Table{importer.Set("author.label", importer.Text(flagged))}, unless...)...),
		Then: append(native.actions(), "label"), More: label, Reason: native.user,
	}, match, none)
}

func (c *conversion) instances(s section, native nativeReporter) {
	var host importer.Table
	if patterns := c.patterns(s, "HostnamePatterns"); patterns != nil {
		host = importer.Set("instance.host", importer.Set("regex", patterns))
	}
	match := importer.Any(
		host,
		text("instance.name", c.patterns(s, "NamePatterns")),
		text("instance.description", c.patterns(s, "DescriptionPatterns")),
		text("instance.contact", c.patterns(s, "ContactPatterns")),
		text("instance.release", c.patterns(s, "SoftwarePatterns")),
	)
	suspended := s.flag("IncludeSuspended", false)
	if !suspended && match != nil {
		c.f.Skip(s.name+".IncludeSuspended", "the gate does not know to which servers Sharkey has stopped delivering, so it flags those too")
	}
	if native.enabled && match != nil {
		c.f.Skip("Reporters.Native", "reports on servers, as a report needs an account; those are alerts only")
	}
	unless := c.unless(s, match != nil, filter{"IncludeBlocked", "instance.blocked", false}, filter{"IncludeSilenced", "instance.silenced", false})
	c.add(s, importer.Rule{
		Name: "flagged-instance", Comment: "A server is judged at first contact, and again when what it says of itself changes.",
		On: []string{"instance"}, Unless: importer.Any(unless...), Then: []string{"notify"}, Reason: native.instance,
	}, match, false)
}

func (c *conversion) notes(s section, native nativeReporter) {
	patterns := c.patterns(s, "TextPatterns")
	// Sharkey writes the targets of a remote note's links into its text.
	tests := []importer.Table{text("body", patterns), text("link", patterns)}
	if s.flag("IncludeCW", true) {
		tests = append(tests, text("cw", patterns))
	} else if patterns != nil {
		c.f.Warn(s.name+".IncludeCW", "content warnings are not scanned, as the manual says; ModShark's code scanned them all the same")
	}
	match := importer.Any(append(tests, text("emoji", c.emoji(s)))...)
	origin, local, none := c.origin(s, match != nil)
	on, visible := []string{"post", "comment"}, c.visibilities(s)
	if slices.Contains(visible, "direct") {
		on = append(on, "message")
	}
	if match != nil && local && (slices.Contains(visible, "private") || slices.Contains(visible, "direct")) {
		c.f.Skip(s.name, "your own users' followers-only and private notes, which the API shows to no moderator")
	}
	if match != nil && origin != nil {
		c.f.Warn(s.name, "local means written on your server; ModShark's code also took notes from Misskey and its forks for local")
	}
	unless := c.unless(s, match != nil, filter{"IncludeDeletedUser", "", false}, filter{"IncludeSuspendedUser", "author.banned", false},
		filter{"IncludeSilencedUser", "author.silenced", true}, filter{"IncludeBlockedInstance", "instance.blocked", false},
		filter{"IncludeSilencedInstance", "instance.silenced", true})
	if native.enabled && match != nil {
		c.f.Warn("Reporters.Native", "the gate files one report an author a day")
	}
	c.add(s, importer.Rule{
		Name: "flagged-note", On: on, When: origin.Set("visibility", visible), Unless: importer.Any(unless...),
		Then: native.actions(), Reason: native.note,
	}, match, none)
}

func (c *conversion) visibilities(s section) importer.Texts {
	visible := importer.Texts{"public"}
	if s.flag("IncludeUnlistedVis", true) {
		visible = append(visible, "unlisted")
	}
	if s.flag("IncludeFollowersVis", false) {
		visible = append(visible, "private")
	}
	misspelt := s.flag("InlcudePrivateVis", false)
	if misspelt {
		c.f.Warn(s.name+".InlcudePrivateVis", `private notes are scanned, as the manual says; ModShark's code ignored that spelling. To spare them, take "direct" out of the rule`)
	}
	if s.flag("IncludePrivateVis", false) || misspelt {
		visible = append(visible, "direct")
	}
	return visible
}
