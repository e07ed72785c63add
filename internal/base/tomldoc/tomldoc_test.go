package tomldoc

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func mustParse(t *testing.T, file, text string, report *Report) *Node {
	t.Helper()
	root := Parse(file, []byte(text), report)
	if root == nil {
		t.Fatal(report.Err())
	}
	return root
}

func errorText(report *Report) string {
	if err := report.Err(); err != nil {
		return err.Error()
	}
	return ""
}

func TestEveryValueKnowsItsLineAndPath(t *testing.T) {
	const text = `# comment
top = 1
[server]
a.b = 'x'
list = [
  'one',
  { deep = true },
]
[[rule]]
name = """
two lines"""
[[rule]]
[rule.when]
text = 'y'`
	for _, lineEnd := range []string{"\n", "\r\n"} {
		root := mustParse(t, "c.toml", strings.ReplaceAll(text, "\n", lineEnd), &Report{})
		server, rules := root.Get("server"), root.Get("rule").Children
		for want, n := range map[string]*Node{
			"c.toml:2 top":              root.Get("top"),
			"c.toml:3 server":           server,
			"c.toml:4 server.a.b":       server.Get("a").Get("b"),
			"c.toml:6 server.list":      server.Get("list").Children[0],
			"c.toml:7 server.list.deep": server.Get("list").Children[1].Get("deep"),
			"c.toml:10 name":            rules[0].Get("name"),
			"c.toml:12 rule":            rules[1],
			"c.toml:14 when.text":       rules[1].Get("when").Get("text"),
		} {
			if got := n.Pos.String() + " " + n.Path(); got != want {
				t.Errorf("lines ending in %q: got %s, want %s", lineEnd, got, want)
			}
		}
	}
}

func TestReaders(t *testing.T) {
	var (
		text     = func(n *Node) any { return n.Text() }
		flag     = func(n *Node) any { return n.Flag() }
		integer  = func(n *Node) any { return n.Int(1, 1000) }
		choice   = func(n *Node) any { return n.Choice("enforce", "observe") }
		duration = func(n *Node) any { return n.Duration(time.Second, time.Hour) }
		date     = func(n *Node) any { return n.Time().UTC().Format(time.RFC3339) }
		prefix   = func(n *Node) any { return n.Prefix() }
		list     = func(n *Node) any { return n.SomeStrings() }
		tables   = func(n *Node) any { return n.Tables() }
		path     = func(n *Node) any { return filepath.ToSlash(n.FilePath()) }
	)
	for _, c := range []struct {
		toml string
		read func(*Node) any
		// want is the value, or else the error after its file, line and key.
		want string
	}{
		{`"a\tb"`, text, "a\tb"},
		{`'a\tb'`, text, `a\tb`},
		{`1`, text, "must be a string, not a number"},
		{`true`, flag, "true"},
		{`"true"`, flag, "must be true or false, not a string"},
		{`1_000`, integer, "1000"},
		{`0x10`, integer, "16"},
		{`1001`, integer, "must be a whole number from 1 to 1000"},
		{`1.5`, integer, "must be a whole number from 1 to 1000"},
		{`nan`, integer, "nan is not a finite number"},
		{`" Observe"`, choice, "observe"},
		{`"obsrve"`, choice, `unknown value "obsrve"; did you mean "observe"?`},
		{`"90s"`, duration, "1m30s"},
		{`"2h"`, duration, "must be from 1s to 1h"},
		{`2027-01-31`, date, "2027-01-31T00:00:00Z"},
		{`"2027-01-31 18:00"`, date, "2027-01-31T18:00:00Z"},
		{`2027-01-31T18:00:00+02:00`, date, "2027-01-31T16:00:00Z"},
		{`"soon"`, date, "must be a date such as 2027-01-31 or 2027-01-31T18:00:00Z"},
		{`"::ffff:192.0.2.1"`, prefix, "192.0.2.1/32"},
		{`"192.0.2.9/24"`, prefix, "192.0.2.0/24"},
		{`"here"`, prefix, `"here" is neither an IP address nor a range such as "192.0.2.0/24"`},
		{`"a"`, list, `["a"]`},
		{`["a", "b"]`, list, `["a" "b"]`},
		{`[]`, list, "is empty"},
		{`["a", 1]`, list, "must be a string, not a number"},
		{`[{ b = 1, a = 2 }]`, tables, "[{ a = 2, b = 1 }]"},
		{`{ a = 1 }`, tables, "write [[key]], with double brackets"},
		{`[[]]`, tables, "must be a table, not an array"},
		{`"../words.txt"`, path, "words.txt"},
		{`"words.txt"`, path, "rules/words.txt"},
		{`""`, path, ""},
	} {
		var report Report
		got := fmt.Sprint(c.read(mustParse(t, "rules/c.toml", "\nkey = "+c.toml, &report).Get("key")))
		if report.Len() > 0 {
			got = strings.TrimPrefix(errorText(&report), "rules/c.toml:2: key: ")
		}
		if got != c.want {
			t.Errorf("%s: got %q, want %q", c.toml, got, c.want)
		}
	}
}

func TestUnknownKeys(t *testing.T) {
	for text, want := range map[string]string{
		"[server]\nlisten = 1":  "",
		"[sever]":               `c.toml:1: unknown key "sever"; did you mean "server"?`,
		"[server]\nlistn = 1":   `c.toml:2: unknown key "listn" in server; did you mean "listen"?`,
		"[server]\ninclude = 1": `c.toml:2: unknown key "include" in server; move it above the first [table]`,
		"server = 1":            "c.toml:1: server: must be a table, not a number",
	} {
		var report Report
		readServer := func(n *Node) { n.Read(Keys{"listen": func(*Node) {}}) }
		mustParse(t, "c.toml", text, &report).Read(Keys{"server": readServer})
		if got := errorText(&report); got != want {
			t.Errorf("%s\ngot  %s\nwant %s", text, got, want)
		}
	}
}

func TestMergingAnIncludedFile(t *testing.T) {
	for name, c := range map[string]struct{ main, included, want string }{
		"tables merge":   {"s.t.a = 1", "s.t.b = 2", "{ s = { t = { a = 1, b = 2 } } }"},
		"rules append":   {"[[r]]\nn = 2", "[[r]]\nn = 1", "{ r = [{ n = 2 }, { n = 1 }] }"},
		"a value twice":  {"s.a = 1", "\ns.a = 1", "b.toml:2: s.a: already set at a.toml:1"},
		"an inner array": {"s.a = [1]", "s.a = [2]", "b.toml:1: s.a: already set at a.toml:1"},
		"other kinds":    {"[r]", "[[r]]", "b.toml:1: r: already set at a.toml:1"},
	} {
		var report Report
		root := mustParse(t, "a.toml", c.main, &report)
		root.Merge(mustParse(t, "b.toml", c.included, &report))
		got := root.String()
		if report.Len() > 0 {
			got = errorText(&report)
		}
		if got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestAnIncludedValueKeepsItsFile(t *testing.T) {
	var report Report
	root := mustParse(t, "a.toml", "include = 'rules/b.toml'\nlist.a = 1", &report)
	file := root.Take("include").Text()
	root.Merge(mustParse(t, file, "\n\nlist.file = 'words.txt'", &report))
	n := root.Get("list").Get("file")
	if n.Pos != (Pos{File: file, Line: 3}) || n.FilePath() != filepath.Join("rules", "words.txt") || root.Get("include") != nil {
		t.Errorf("got %s at %s in %s", n.FilePath(), n.Pos, root)
	}
}

func TestSyntaxErrorsNameTheLineAndTheCause(t *testing.T) {
	for line, hint := range map[string]string{
		`b = "hunter2\.x"`:    `put a pattern in single quotes, where "\" needs no escape`,
		"b = “hunter2”":       "replace the curly quotes with straight ones",
		"b\u00a0= 'hunter2'":  "replace the no-break spaces with ordinary ones",
		"a = 'hunter2 again'": "set a key once, and put several values in an array, as in ['a', 'b']",
	} {
		var report Report
		root := Parse("c.toml", []byte("a = 1\n"+line+"\n"), &report)
		got := errorText(&report)
		if root != nil || !strings.HasPrefix(got, "c.toml:2: ") || !strings.HasSuffix(got, hint) || strings.Contains(got, "hunter2") {
			t.Errorf("%s: got %s", line, got)
		}
	}
}

func TestReportSortsAndDropsRepeats(t *testing.T) {
	var report Report
	report.Warnf(Pos{"a", 1}, "careful")
	if report.Err() != nil || report.Warnings().Error() != "a:1: careful" {
		t.Errorf("after one warning: %v, %v", report.Err(), report.Warnings())
	}
	for _, at := range []Pos{{"b", 1}, {"a", 10}, {"a", 9}, {"a", 0}, {"a", 9}} {
		report.Errorf(at, "wrong")
	}
	if got := errorText(&report); got != "a: wrong\na:9: wrong\na:10: wrong\nb:1: wrong" {
		t.Errorf("got %s", got)
	}
}

func TestRewritten(t *testing.T) {
	for line, want := range map[string]string{
		"  a = ['x', 'y'] # why": "a = [NEW, 'y'] # why",
		"a = ['x', 'x']":         "NEW",
		"a = ['''x\ny''']":       "NEW",
	} {
		if got := mustParse(t, "c.toml", line, &Report{}).Get("a").Children[0].Rewritten("NEW"); got != want {
			t.Errorf("%q: got %q, want %q", line, got, want)
		}
	}
}
