// Package channels reads the [[notify]] tables, and knows every kind of channel.
// Start with Read. A new kind of channel is added in kinds.go.
package channels

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"fedigate/internal/base/span"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/record/alert"
)

// Quote says how much of a flagged item an alert shows.
type Quote string

// The values of quote.
const (
	None    Quote = "none"
	Minimal Quote = "minimal" // what the rule matched
	Full    Quote = "full"
)

// Table is one [[notify]] table.
type Table struct {
	Type, Name string
	// Rules names the rules whose alerts the channel gets. If it is empty, the channel gets all.
	Rules    []string
	Severity alert.Severity
	// Problems is set if the channel also gets alerts about the gate's own problems.
	Problems bool
	// Digest is the time between summaries. If it is zero, each alert is sent at once.
	Digest       time.Duration
	Quote        Quote
	QuotePrivate bool
	Lemmyverse   bool
	Setup        alert.Setup

	// checksum covers the table as it was written, and its secrets.
	checksum [sha256.Size]byte
}

// Same reports whether two tables have the same settings.
func (t *Table) Same(other *Table) bool { return t.checksum == other.checksum }

// Receives reports whether the channel gets a rule's alerts.
func (t *Table) Receives(rule string, s alert.Severity) bool {
	return s.AtLeast(t.Severity) && (len(t.Rules) == 0 || slices.Contains(t.Rules, rule))
}

// Quoting returns how much the channel may show of an item.
func (t *Table) Quoting(private bool) Quote {
	if private && !t.QuotePrivate {
		return None
	}
	return t.Quote
}

// Fallback returns the channel that is used when there is no table: the log.
func Fallback() *Table {
	return &Table{Type: "log", Severity: alert.Info, Problems: true, Quote: None, Setup: logSetup{}}
}

// Read reads the array of tables.
func Read(n *tomldoc.Node, secret func(*tomldoc.Node) (string, bool)) []*Table {
	var tables []*Table
	for _, node := range n.Tables() {
		t := read(node, secret)
		if t == nil {
			continue
		}
		if t.Name != "" && slices.ContainsFunc(tables, func(other *Table) bool { return other.Name == t.Name }) {
			node.Get("name").Errorf("another [[notify]] table is named %q", t.Name)
		}
		tables = append(tables, t)
	}
	return tables
}

func readKind(n *tomldoc.Node) (alert.Kind, bool) {
	byType := map[string]alert.Kind{}
	for _, k := range kinds() {
		byType[k.Type] = k
	}
	types := slices.Sorted(maps.Keys(byType))
	if n.Get("type") == nil {
		n.Errorf(`needs a "type": one of %s`, strings.Join(types, ", "))
		return alert.Kind{}, false
	}
	k, ok := byType[n.Get("type").Choice(types...)]
	return k, ok
}

func read(n *tomldoc.Node, secret func(*tomldoc.Node) (string, bool)) *Table {
	kind, ok := readKind(n)
	if !ok {
		return nil
	}
	t := &Table{Type: kind.Type, Severity: alert.Info, Problems: true, Quote: Minimal, Setup: kind.New()}
	var secrets []string
	keys := tomldoc.Keys{}
	maps.Copy(keys, t.Setup.Keys(func(v *tomldoc.Node) (string, bool) {
		value, ok := secret(v)
		secrets = append(secrets, v.Path()+"="+value)
		return value, ok
	}))
	maps.Copy(keys, tomldoc.Keys{
		"type": func(*tomldoc.Node) {},
		"name": func(v *tomldoc.Node) { t.Name = strings.TrimSpace(v.Text()) },
		"rules": func(v *tomldoc.Node) {
			for _, item := range v.SomeStrings() {
				t.Rules = append(t.Rules, item.Value)
			}
		},
		"severity": func(v *tomldoc.Node) {
			t.Severity = alert.Severity(v.Choice(string(alert.Info), string(alert.Warning), string(alert.Critical)))
		},
		"trouble":       func(v *tomldoc.Node) { t.Problems = v.Flag() },
		"digest":        func(v *tomldoc.Node) { t.Digest = v.Duration(time.Second, 7*span.Day) },
		"quote":         func(v *tomldoc.Node) { t.Quote = Quote(v.Choice(string(None), string(Minimal), string(Full))) },
		"quote_private": func(v *tomldoc.Node) { t.QuotePrivate = v.Flag() },
		"lemmyverse":    func(v *tomldoc.Node) { t.Lemmyverse = v.Flag() },
	})
	n.Read(keys)
	t.Setup.Check(n)
	slices.Sort(secrets)
	t.checksum = sha256.Sum256(fmt.Appendf(nil, "%s %q", n, secrets))
	return t
}
