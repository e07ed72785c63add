package modshark

import (
	"slices"
	"strconv"
	"strings"

	"fedigate/internal/app/importer"
)

// flaggedLabel replaces ModShark's table of the users that it has already reported.
const flaggedLabel = "modshark"

// nativeReporter holds the settings of ModShark's reporter that files reports on the server.
type nativeReporter struct {
	enabled bool
	// user, instance and note are the comments of the three kinds of report.
	user, instance, note string
}

func (c *conversion) readNativeReporter(s section) nativeReporter {
	comment := func(kind string) string {
		return importer.EscapeTemplate(s.text(kind+"ReportComment",
			"ModShark: "+strings.ToLower(kind)+" matched one or more flagged patterns"))
	}
	return nativeReporter{
		enabled:  s.flag("Enabled", true),
		user:     comment("User"),
		instance: comment("Instance"),
		note:     comment("Note"),
	}
}

func (n nativeReporter) actions() []string {
	if n.enabled {
		return []string{"notify", "report"}
	}
	return []string{"notify"}
}

// includeSetting is one of a rule's Include settings, such as IncludeSuspended.
type includeSetting struct {
	name string
	// field is true of the items that the setting leaves out when it is false. It is "" if the
	// gate has no such field.
	field     string
	byDefault bool
}

// exemptions returns the tests for the items that a rule leaves out. If the rule is not used, the
// settings are only marked as read.
func (c *conversion) exemptions(s section, isUsed bool, filters ...includeSetting) (tests []importer.Table) {
	for _, f := range filters {
		include := s.flag(f.name, f.byDefault)
		// The gate leaves out the items that it has no field for, and includes all others.
		gateIncludes := f.field != ""
		if !isUsed || include == gateIncludes {
			continue
		}
		switch {
		case f.field == "":
			c.f.Skip(s.name+"."+f.name, "a deleted account writes nothing for the gate to judge")
		case !c.f.HasTable("backend"):
			c.f.Skip(s.name+"."+f.name,
				"only the server knows this, so nobody is left out; import again once there is a [backend]")
		case strings.HasPrefix(f.field, "instance.") && !strings.HasSuffix(s.name, "Instance"):
			// This field is unknown for our own server, and a report waits while an exemption is unknown.
			tests = append(tests, importer.Set("local", importer.Flag(false)).Set(f.field, importer.Flag(true)))
		default:
			tests = append(tests, importer.Set(f.field, importer.Flag(true)))
		}
	}
	return tests
}

// origin returns the test for IncludeLocal and IncludeRemote, whether local items are included,
// and whether both settings are off.
func (c *conversion) origin(s section, isUsed bool) (test importer.Table, local, excludesAll bool) {
	local, remote := s.flag("IncludeLocal", true), s.flag("IncludeRemote", true)
	if local != remote {
		test = importer.Set("local", importer.Flag(local))
	}
	if isUsed && local && !c.f.HasTable("backend") {
		c.f.Warn(s.name+".IncludeLocal", "the gate sees your own users only through a [backend]")
	}
	return test, local, !local && !remote
}

// add adds a rule, disabled if ModShark would not have run it. The match is nil if the rule has no patterns.
func (c *conversion) add(s section, r importer.Rule, match importer.Table, isDisabled bool) {
	enabled := s.flag("Enabled", false)
	limit, err := strconv.Atoi(s.text("BatchLimit", "1"))
	if err == nil && limit < 1 {
		isDisabled = true
	}
	if match == nil {
		if enabled {
			c.f.Skip(s.name, "it has no pattern to look for")
		}
		return
	}

	r.Disabled = !enabled || isDisabled
	if r.Disabled {
		c.f.Warn(s.name, "ModShark did not run it, so it has enabled = false")
	}
	r.Source, r.When = s.name, importer.All(match, r.When)
	c.rules = append(c.rules, c.f.AddRule(r))
}

func (c *conversion) importUserRule(s section, native nativeReporter) {
	patterns := []importer.Table{
		textTest("author.name", c.patterns(s, "UsernamePatterns")),
		textTest("author.display_name", c.patterns(s, "DisplayNamePatterns")),
		textTest("author.bio", c.patterns(s, "BioPatterns")),
	}

	ages := c.ageTests(s)
	match := importer.Any(slices.Concat(patterns, ages)...)
	origin, local, excludesAll := c.origin(s, match != nil)
	if importer.Any(patterns...) == nil && ages != nil {
		c.f.Warn(s.name+".AgeRanges",
			"ModShark's code skipped a rule that had only these; the gate runs it, as the manual says")
	}
	if local && ages != nil {
		c.f.Warn(s.name+".AgeRanges", "the gate knows the birthdays of other servers' users only")
	}

	if len(s.texts("BioPatterns")) > 0 {
		c.f.Warn(s.name+".BioPatterns", "they are also tried on the profile's fields")
	}
	unless := c.exemptions(s, match != nil,
		includeSetting{name: "IncludeDeleted"},
		includeSetting{name: "IncludeSuspended", field: "author.banned"},
		includeSetting{name: "IncludeSilenced", field: "author.silenced"},
		includeSetting{name: "IncludeBlockedInstance", field: "instance.blocked"},
		includeSetting{name: "IncludeSilencedInstance", field: "instance.silenced", byDefault: true},
	)
	label := importer.Set("label.name", importer.Text(flaggedLabel))

	// A report waits while these exemptions are unknown. The label must wait too, or it would cancel the report.
	if len(unless) > 0 {
		label = label.Set("label.only.not", importer.Any(unless...))
	}

	alreadyFlagged := importer.Set("author.label", importer.Text(flaggedLabel))
	c.add(s, importer.Rule{
		Name:    "flagged-user",
		Comment: "A user is judged at whatever it does. The label has it flagged once.",
		On:      []string{"signup", "profile", "post", "comment", "message", "follow", "boost", "vote"},
		When:    origin,
		Unless:  importer.Any(append([]importer.Table{alreadyFlagged}, unless...)...),
		Then:    append(native.actions(), "label"),
		Extra:   label,
		Reason:  native.user,
	}, match, excludesAll)
}

func (c *conversion) importInstanceRule(s section, native nativeReporter) {
	var host importer.Table
	if patterns := c.patterns(s, "HostnamePatterns"); patterns != nil {
		host = importer.Set("instance.host", importer.Set("regex", patterns))
	}

	match := importer.Any(
		host,
		textTest("instance.name", c.patterns(s, "NamePatterns")),
		textTest("instance.description", c.patterns(s, "DescriptionPatterns")),
		textTest("instance.contact", c.patterns(s, "ContactPatterns")),
		textTest("instance.release", c.patterns(s, "SoftwarePatterns")),
	)
	suspended := s.flag("IncludeSuspended", false)
	if !suspended && match != nil {
		c.f.Skip(s.name+".IncludeSuspended",
			"the gate does not know to which servers Sharkey has stopped delivering, so it flags those too")
	}

	if native.enabled && match != nil {
		c.f.Skip("Reporters.Native", "reports on servers, as a report needs an account; those are alerts only")
	}
	unless := c.exemptions(s, match != nil,
		includeSetting{name: "IncludeBlocked", field: "instance.blocked"},
		includeSetting{name: "IncludeSilenced", field: "instance.silenced"},
	)
	c.add(s, importer.Rule{
		Name:    "flagged-instance",
		Comment: "A server is judged at first contact, and again when what it says of itself changes.",
		On:      []string{"instance"}, Unless: importer.Any(unless...), Then: []string{"notify"}, Reason: native.instance,
	}, match, false)
}

func (c *conversion) importNoteRule(s section, native nativeReporter) {
	patterns := c.patterns(s, "TextPatterns")
	// Sharkey writes the targets of a remote note's links into its text.
	tests := []importer.Table{textTest("body", patterns), textTest("link", patterns)}
	if s.flag("IncludeCW", true) {
		tests = append(tests, textTest("cw", patterns))
	} else if patterns != nil {
		c.f.Warn(s.name+".IncludeCW",
			"content warnings are not scanned, as the manual says; ModShark's code scanned them all the same")
	}

	match := importer.Any(append(tests, textTest("emoji", c.emojiPatterns(s)))...)
	origin, local, excludesAll := c.origin(s, match != nil)
	on, visible := []string{"post", "comment"}, c.visibilities(s)
	if slices.Contains(visible, "direct") {
		on = append(on, "message")
	}
	if match != nil && local && (slices.Contains(visible, "private") || slices.Contains(visible, "direct")) {
		c.f.Skip(s.name, "your own users' followers-only and private notes, which the API shows to no moderator")
	}

	if match != nil && origin != nil {
		c.f.Warn(s.name,
			"local means written on your server; ModShark's code also took notes from Misskey and its forks for local")
	}
	unless := c.exemptions(s, match != nil,
		includeSetting{name: "IncludeDeletedUser"},
		includeSetting{name: "IncludeSuspendedUser", field: "author.banned"},
		includeSetting{name: "IncludeSilencedUser", field: "author.silenced", byDefault: true},
		includeSetting{name: "IncludeBlockedInstance", field: "instance.blocked"},
		includeSetting{name: "IncludeSilencedInstance", field: "instance.silenced", byDefault: true},
	)
	if native.enabled && match != nil {
		c.f.Warn("Reporters.Native", "the gate files one report an author a day")
	}

	c.add(s, importer.Rule{
		Name: "flagged-note", On: on, When: origin.Set("visibility", visible), Unless: importer.Any(unless...),
		Then: native.actions(), Reason: native.note,
	}, match, excludesAll)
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
		c.f.Warn(s.name+".InlcudePrivateVis", `private notes are scanned, as the manual says; `+
			`ModShark's code ignored that spelling. To spare them, take "direct" out of the rule`)
	}
	if s.flag("IncludePrivateVis", false) || misspelt {
		visible = append(visible, "direct")
	}
	return visible
}
