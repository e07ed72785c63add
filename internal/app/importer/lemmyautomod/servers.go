package lemmyautomod

import (
	"regexp"
	"strings"

	"fedigate/internal/app/importer"
	"fedigate/internal/base/version"
)

const (
	openColumn    = "allow_open_registrations"
	missingColumn = "treat_missing_data_as"
)

func (c *conversion) importDefederations() {
	hasWarned := false
	rows := c.takeRows("instance_defederation_rules", "software",
		openColumn, openColumn+"_with_captcha", openColumn+"_with_email_verification", openColumn+"_with_application",
		missingColumn, "minimum_version", "reason", "evidence", "enabled")
	for _, r := range rows {
		software, _ := r.Get("software")
		if software.Valid && (software.Text == "" || software.Text != strings.TrimSpace(software.Text)) {
			c.f.Skip(r.source, "its software is %.40q, which no server's is, so it never applied", software.Text)
			continue
		}
		fails := importer.Any(r.openSignupTest(), r.oldVersionTest())
		if fails == nil {
			c.f.Skip(r.source, "it forbids nothing")
			continue
		}
		rule := r.newRule(r.text("reason"))
		rule.On = []string{"instance"}
		rule.Then = []string{"defederate", "notify"}
		rule.When = importer.All(importer.Table{}.Set("instance.software", importer.Text(software.Text)), fails)
		r.warnIfDisabled()

		// NodeInfo's names are in lower case. PieFed's once was not, and LemmyAutomod's manual uses that form.
		if software.Text != strings.ToLower(software.Text) && software.Text != "PieFed" {
			rule.Disabled = true
			c.f.Warn(r.source, "it is off: LemmyAutomod heeded the case of %.40q, "+
				"so the rule will not have applied, and here it would", software.Text)
		}
		evidence := r.text("evidence")
		if c.hasFediseerKey {
			rule.Then = []string{"defederate", "censure", "notify"}
			rule.Extra = rule.Extra.Set("censure.evidence", importer.Text(importer.EscapeTemplate(evidence)))
		} else if evidence != "" {
			rule.Comment = "Evidence: " + evidence
			c.f.Skip(r.source, "its evidence is only a comment: without FEDISEER_API_KEY nobody is censured")
		}
		c.add(rule)
		if !rule.Disabled && !hasWarned {
			hasWarned = true
			c.f.AddParagraph(`Try the defederation rules with mode = "observe" first. They reach more servers than they did:`,
				"LemmyAutomod judged a server once, when Lemmy first met it. "+
					"The gate judges each that it hears from, your old peers too, and again when its facts change.",
				"It learns of sign-ups on more software, such as PieFed and Sharkey, and reads newer NodeInfo.",
				"It also stops the subdomains of a server that it defederates.")
		}
	}
}

// openSignupTest returns the test for a server whose sign-ups are too open for this row, or nil.
func (r row) openSignupTest() importer.Table {
	if r.text(openColumn) == "" || r.flag(openColumn, true) {
		return nil
	}
	// Where treat_missing_data_as is NULL, an unknown fact counts against the server either way.
	missing := r.text(missingColumn)
	if missing != "" && missing != "0" && missing != "1" {
		r.c.f.Warn(r.source, "%s is %.20q, and neither 0 nor 1, so what is missing counts against nobody",
			missingColumn, missing)
	}

	is := func(fact string, want, orUnstated bool) importer.Table {
		test := importer.Set("instance."+fact, importer.Flag(want))
		if orUnstated {
			return importer.Any(test, importer.Set("instance.unstated", importer.Text(fact)))
		}
		return test
	}
	if missing == "0" {
		r.c.f.Warn(r.source, "a server that does not say whether it is open passes, as in LemmyAutomod's code; "+
			"its manual says that it is defederated")
	}

	tests := []importer.Table{is("open_registrations", true, missing == "" || missing == "1")}
	safeguards := []struct{ column, fact string }{
		{"captcha", "captcha"},
		{"email_verification", "email_verification"},
		{"application", "approval"},
	}

	for _, safeguard := range safeguards {
		if r.flag(openColumn+"_with_"+safeguard.column, true) {
			tests = append(tests, is(safeguard.fact, false, missing == "" || missing == "0"))
		}
	}
	if len(tests) > 1 && (missing == "" || missing == "0") {
		tests = append(tests, importer.Set("not.is", importer.Text(r.c.apiFailedCondition())))
	}
	return importer.All(tests...)
}

// apiFailedCondition returns the name of a condition that is true if a server's API did not answer.
// LemmyAutomod then gave up on the server, and did not treat its facts as missing.
func (c *conversion) apiFailedCondition() string {
	const name = "api-failed"
	if c.names[name] == "" {
		c.names[name] = c.f.AddCondition("instance_defederation_rules", name, importer.
			Set("instance.software", importer.Texts{"lemmy", "mastodon", "pixelfed", "akkoma", "pleroma", "misskey"}).
			Set("instance.unstated", importer.Text("approval")))
	}
	return c.names[name]
}

// oldVersionTest returns the test for a server that is below the row's minimum version, or nil.
func (r row) oldVersionTest() importer.Table {
	minVersion := r.text("minimum_version")
	switch {
	case minVersion == "":
		return nil
	case r.text("software") == "":
		r.c.f.Skip(r.source, "its minimum_version, which without a software never applied")
		return nil
	case !regexp.MustCompile(`^\d[\w.+-]*$`).MatchString(minVersion):
		r.c.f.Skip(r.source, "its minimum_version %.40q, which is not one such as 0.19.0", minVersion)
		return nil
	}

	r.c.f.Warn(r.table, `versions keep PHP's order, where "4.2.1+glitch" and "v5.0" are below 4.2.1; `+
		`for the gate's own, write instance.version = "< 4.2.1"`)
	below := importer.Set("instance.version", importer.Set("php", importer.Text("< "+minVersion)))
	if r.text(missingColumn) == "0" && version.ComparePHP("0.0.0", minVersion) < 0 {
		return importer.Any(below, importer.Set("instance.unstated", importer.Text("version")))
	}
	return below
}
