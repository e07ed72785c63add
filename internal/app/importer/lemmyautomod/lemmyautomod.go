// Package lemmyautomod imports the database and the environment of LemmyAutomod, as of
// August 2025. Most of its rules ban, so where the gate cannot do exactly the same, the
// import does less and adds a note.
//
// Start at Import. LemmyAutomod's patterns are PCRE without its UTF mode, so they match bytes
// and not characters. pcre.go and class.go parse them, and translate.go translates them.
package lemmyautomod

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"fedigate/internal/app/importer"
	"fedigate/internal/app/importer/lemmyautomod/sqlite"
)

// conversion holds the state of one import.
type conversion struct {
	f   *importer.File
	env environment
	// instance is the host of the Lemmy server that LemmyAutomod moderated, or "".
	instance string
	// tables holds the tables that the import has not read yet.
	tables []sqlite.Table
	// ignored is the test for the users and items that are exempt from the rules on content, or nil.
	ignored importer.Table
	// names maps the wanted name of each group and condition to the unique name that it got.
	names map[string]string
	// hasChannel is true if LemmyAutomod had a channel, and hasFediseerKey if it could censure servers.
	hasChannel, hasFediseerKey bool
	// unreachable is set once a look-up has timed out, so that later look-ups fail at once.
	unreachable error
}

// Import reads the database, and the variables in envFile if that is not "", into f.
func Import(ctx context.Context, f *importer.File, database, envFile string) (err error) {
	c := conversion{f: f, names: map[string]string{}}
	c.tables, err = sqlite.Read(database)
	if err != nil {
		return err
	}

	isBanTable := func(t sqlite.Table) bool { return strings.EqualFold(t.Name, "instance_ban_regexes") }
	if !slices.ContainsFunc(c.tables, isBanTable) {
		return fmt.Errorf("%s has no table instance_ban_regexes, so it is not LemmyAutomod's data.db; "+
			"if it is a copy, bring data.db-wal too", database)
	}
	if envFile == "" {
		f.Skip("Environment variables",
			"the login, channels, Fediseer key and rate limits are not in the database; give them with --env FILE")
	} else {
		c.env, err = readEnvironment(envFile)
		if err != nil {
			return err
		}
	}

	// The order of these steps is the order of the rules in the output.
	c.importSettings()
	c.importIgnored(ctx)
	c.importContentBans()
	c.importImageBans()
	c.importReports()
	c.importUsernameBans()
	c.importSignupRules()
	c.importMessageBans()
	c.importCommunityRemovals()
	c.importRateLimits()
	c.importDefederations()
	c.importUserLists(ctx)
	c.importNotifications()
	c.importExternalLists()
	c.noteUnused()
	return ctx.Err()
}

// row is a row of one of LemmyAutomod's tables.
type row struct {
	sqlite.Row
	c     *conversion
	table string
	// source names the row in notes.
	source string
}

// takeRows returns a table's rows and marks the table as read. It notes each column that is
// neither the id nor one of known.
func (c *conversion) takeRows(table string, known ...string) (rows []row) {
	i := slices.IndexFunc(c.tables, func(t sqlite.Table) bool {
		return strings.EqualFold(t.Name, table) && t.SkipReason == ""
	})
	if i < 0 {
		return nil
	}

	t := c.tables[i]
	c.tables = slices.Delete(c.tables, i, i+1)
	for _, column := range t.Columns {
		if column.Name != "id" && !slices.Contains(known, column.Name) {
			c.f.Skip(fmt.Sprintf("%s.%.60s", table, column.Name),
				"the import does not know this column, and reads the rows without it")
		}
	}

	for _, r := range t.Rows {
		rows = append(rows, row{Row: r, c: c, table: table, source: fmt.Sprintf("%s, row %d", table, r.ID)})
	}
	return rows
}

// text returns a column's value, and "" for NULL.
func (r row) text(column string) string {
	v, _ := r.Get(column)
	return v.Text
}

// enabled follows LemmyAutomod's query for "enabled = 1". Older databases lack the column.
func (r row) enabled() bool {
	v, present := r.Get("enabled")
	if present && v.Text != "0" && v.Text != "1" {
		r.c.f.Warn(r.source, "enabled is %.20q, and not 1, so it stays off", v.Text)
	}
	return !present || v.Text == "1"
}

// flag reads a boolean column. For a value other than 0 or 1 it returns safest, since the admin's
// intent is unclear: PHP read even the word 'false' as true.
func (r row) flag(column string, safest bool) bool {
	text := r.text(column)
	if text != "" && text != "0" && text != "1" {
		r.c.f.Warn(r.source, "%s is %.20q, and neither 0 nor 1, so it counts as %v, which does the least",
			column, text, safest)
		return safest
	}
	return text == "1"
}

// newRule returns the start of the row's rule, named after its table and its id.
func (r row) newRule(reason string) importer.Rule {
	return importer.Rule{
		Source:   r.source,
		Name:     fmt.Sprintf("%s-%d", strings.ReplaceAll(r.table, "_", "-"), r.ID),
		Reason:   importer.EscapeTemplate(strings.TrimSpace(reason)),
		Disabled: !r.enabled(),
	}
}

// add adds a rule. LemmyAutomod sent an alert for all that it did, so the last action of each
// rule is "notify". That action is removed if there is no channel and the rule has other actions.
func (c *conversion) add(rule importer.Rule) {
	last := len(rule.Then) - 1
	if last > 0 && !c.hasChannel && !c.f.HasTable("notify") {
		rule.Then = rule.Then[:last]
	}
	c.f.AddRule(rule)
}

// inGroup puts a rule in a group. Only the first matching rule of a group fires, as in LemmyAutomod.
func (c *conversion) inGroup(group string, rule importer.Rule) importer.Rule {
	if c.names[group] == "" {
		c.names[group] = c.f.ReserveName("automod-" + group)
	}
	rule.Extra = rule.Extra.Set("group", importer.Text(c.names[group]))
	return rule
}

// noteUnused lists every table and variable that was not imported.
func (c *conversion) noteUnused() {
	for _, r := range c.takeRows("complex_rules", "type", "rule", "actions", "run_configuration", "enabled") {
		c.f.Skip(r.source,
			"a complex rule, for you to port (docs/policy.md). Type: %s. Enabled: %v. Run: %s. Rule: %#q. Actions: %#q",
			r.text("type"), r.enabled(), r.text("run_configuration"), r.text("rule"), r.text("actions"))
	}

	for _, t := range c.tables {
		source := fmt.Sprintf("%.60s (rows: %d)", t.Name, len(t.Rows))
		switch {
		case t.SkipReason != "":
			c.f.Skip(fmt.Sprintf("%.60s", t.Name), "not read, since %s", t.SkipReason)
		case t.Name == "removal_logs":
			c.f.Skip(source,
				"the gate undoes only its own actions, so let LemmyAutomod restore what it should before you stop it")
		case t.Name == "doctrine_migration_versions":
			c.f.Skip(source, "it is LemmyAutomod's own bookkeeping")
		default:
			c.f.Skip(source, "the import does not know this table")
		}
	}
	c.noteUnusedVariables()
}
