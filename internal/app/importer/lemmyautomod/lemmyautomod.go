// Package lemmyautomod imports the database and the environment of LemmyAutomod, as of
// August 2025. Most of its rules ban, so where the gate cannot do exactly the same, the
// import does less and says so.
package lemmyautomod

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"fedigate/internal/app/importer"
	"fedigate/internal/app/importer/lemmyautomod/sqlite"
)

// conversion is one import.
type conversion struct {
	f   *importer.File
	env environment
	// instance is the host of the Lemmy that it served, or "".
	instance string
	// tables holds those that are not yet accounted for.
	tables []sqlite.Table
	// ignored is the test of whom and what the rules on content pass over, or nil.
	ignored importer.Table
	// names holds those that were given to groups and conditions, by the one that was wanted.
	names map[string]string
	// alerts is set if LemmyAutomod had a channel, and censures if it had a Fediseer key.
	alerts, censures bool
	// unreachable is set once the server has let a look-up time out.
	unreachable error
}

// Import reads the database, and the variables in envFile if that is not "", into f.
func Import(ctx context.Context, f *importer.File, database, envFile string) (err error) {
	c := conversion{f: f, names: map[string]string{}}
	c.tables, err = sqlite.Read(database)
	if err != nil {
		return err
	}
	if !slices.ContainsFunc(c.tables, func(t sqlite.Table) bool { return strings.EqualFold(t.Name, "instance_ban_regexes") }) {
		return fmt.Errorf("%s has no table instance_ban_regexes, so it is not LemmyAutomod's data.db; if it is a copy, bring data.db-wal too", database)
	}
	if envFile == "" {
		f.Skip("Environment variables", "the login, channels, Fediseer key and rate limits are not in the database; give them with --env FILE")
	} else if c.env, err = readEnvironment(envFile); err != nil {
		return err
	}
	c.settings()
	c.ignore(ctx)
	c.contentBans()
	c.imageBans()
	c.reports()
	c.usernameBans()
	c.signups()
	c.messageBans()
	c.communities()
	c.rateLimits()
	c.defederations()
	c.people(ctx)
	c.announcements()
	c.externalLists()
	c.rest()
	return ctx.Err()
}

// row is one of a table's.
type row struct {
	sqlite.Row
	c     *conversion
	table string
	// source names it in notes.
	source string
}

// rows takes a table's rows, and notes any column but the id and those given.
func (c *conversion) rows(table string, known ...string) (rows []row) {
	i := slices.IndexFunc(c.tables, func(t sqlite.Table) bool { return strings.EqualFold(t.Name, table) && t.Unread == "" })
	if i < 0 {
		return nil
	}
	t := c.tables[i]
	c.tables = slices.Delete(c.tables, i, i+1)
	for _, column := range t.Columns {
		if column.Name != "id" && !slices.Contains(known, column.Name) {
			c.f.Skip(fmt.Sprintf("%s.%.60s", table, column.Name), "the import does not know this column, and reads the rows without it")
		}
	}
	for _, r := range t.Rows {
		rows = append(rows, row{r, c, table, fmt.Sprintf("%s, row %d", table, r.ID)})
	}
	return rows
}

// text returns "" for NULL.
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

// flag reads a boolean, with mild for what is neither 0 nor 1: to PHP, the word 'false' was true.
func (r row) flag(column string, mild bool) bool {
	text := r.text(column)
	if text != "" && text != "0" && text != "1" {
		r.c.f.Warn(r.source, "%s is %.20q, and neither 0 nor 1, so it counts as %v, which does the least", column, text, mild)
		return mild
	}
	return text == "1"
}

// rule starts the row's rule, named for its table and its id.
func (r row) rule(reason string) importer.Rule {
	return importer.Rule{Source: r.source, Name: fmt.Sprintf("%s-%d", strings.ReplaceAll(r.table, "_", "-"), r.ID), Reason: importer.Plain(strings.TrimSpace(reason)), Disabled: !r.enabled()}
}

// add adds a rule. LemmyAutomod told its channels of all that it did, so the last action is
// "notify", which goes if there is no channel and the rule does more.
func (c *conversion) add(rule importer.Rule) {
	if last := len(rule.Then) - 1; last > 0 && !c.alerts && !c.f.Has("notify") {
		rule.Then = rule.Then[:last]
	}
	c.f.Rule(rule)
}

// in puts a rule in a group, where the first that fires is the only one, as in LemmyAutomod.
func (c *conversion) in(group string, rule importer.Rule) importer.Rule {
	if c.names[group] == "" {
		c.names[group] = c.f.Name("automod-" + group)
	}
	rule.More = rule.More.Set("group", importer.Text(c.names[group]))
	return rule
}

// rest accounts for every table and variable that is left.
func (c *conversion) rest() {
	for _, r := range c.rows("complex_rules", "type", "rule", "actions", "run_configuration", "enabled") {
		c.f.Skip(r.source, "a complex rule, for you to port (docs/policy.md). Type: %s. Enabled: %v. Run: %s. Rule: %#q. Actions: %#q",
			r.text("type"), r.enabled(), r.text("run_configuration"), r.text("rule"), r.text("actions"))
	}
	for _, t := range c.tables {
		source := fmt.Sprintf("%.60s (rows: %d)", t.Name, len(t.Rows))
		switch {
		case t.Unread != "":
			c.f.Skip(fmt.Sprintf("%.60s", t.Name), "not read, since %s", t.Unread)
		case t.Name == "removal_logs":
			c.f.Skip(source, "the gate undoes only its own actions, so let LemmyAutomod restore what it should before you stop it")
		case t.Name == "doctrine_migration_versions":
			c.f.Skip(source, "it is LemmyAutomod's own bookkeeping")
		default:
			c.f.Skip(source, "the import does not know this table")
		}
	}
	c.otherVariables()
}
