package importer

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf8"

	"fedigate/internal/base/tomldoc"
	"fedigate/internal/config"
)

const server = "[server]\ndomain = 'home.test'\nupstream = 'http://127.0.0.1:1'\n"

func write(t *testing.T, path, text string) string {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// fileBeside returns a File whose output will be included in a configuration with this text.
func fileBeside(t *testing.T, text string) *File {
	return New("a tool", Options{Beside: write(t, filepath.Join(t.TempDir(), "config.toml"), server+text)})
}

// assertOutput checks that the output compiles and contains each of wants, ignoring spacing.
// A want that starts with "!" must be absent.
func assertOutput(t *testing.T, f *File, wants ...string) {
	t.Helper()
	out, err := f.Finish(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	if _, err := config.ReadWith(f.opts.Beside, "out.toml", []byte(out.TOML)).Compile(t.Context(), config.Env{}); err != nil {
		t.Fatalf("%v\n%s", err, out.TOML)
	}
	flat := strings.Join(strings.Fields(out.TOML+out.Notes), " ")
	for _, want := range wants {
		not, ok := strings.CutPrefix(want, "!")
		if ok && strings.Contains(flat, not) || !ok && !strings.Contains(flat, want) {
			t.Errorf("want %q in:\n%s", want, out.TOML)
		}
	}
}

func spam(name string, then ...string) Rule {
	return Rule{Source: "row " + name, Name: name, When: Set("text", Text("spam")), Then: then}
}

func TestNamesArePlainAndUnique(t *testing.T) {
	f := fileBeside(t, "[[rule]]\nname = 'spam'\nwhen.is = 'new'\nthen = ['drop']\n[condition.new]\nedited = true")
	later := f.ReserveName("Spam!")
	first := spam("spam", "drop")
	first.Extra = Set("next", Text("goto:"+later))
	got := []string{f.AddRule(first), f.AddRule(spam(later, "drop")), f.AddRule(spam("Ünï \"code\"\n", "drop")),
		f.AddRule(spam("", "drop")), f.AddCondition("", "new", Set("edited", Flag(true)))}
	if want := "[spam-3 spam-2 ünï-code rule new-2]"; fmt.Sprint(got) != want {
		t.Errorf("got %v, want %s", got, want)
	}
	assertOutput(t, f, "Rules imported: 4.", "![server]")
}

func TestWhatFailsIsReportedAndNotPrinted(t *testing.T) {
	f := fileBeside(t, "")
	broken := f.AddCondition("filter 1", "broken", Set("colour", Text("red")))
	f.AddRule(Rule{Source: "row 1", Name: "leans", When: Set("is", Text(broken)), Then: []string{"drop"}})
	f.AddRule(Rule{
		Source: "row 2",
		Name:   "good",
		When:   Set("text", f.ValidPatterns("row 2", "spam", "(")),
		Then:   []string{"drop"},
		Reason: EscapeTemplate("No {{ads}}"),
	})
	f.AddRule(spam("unknown", "explode"))
	assertOutput(t, f, `- filter 1: unknown key "colour"`, `- row 1: when.is:`,
		"- row 2: pattern `(`: missing closing )", `unknown action "explode"`,
		`reason = "No {(ads)}"`, "!Off until", `!name = "leans"`, "Rules imported: 1.")
}

func TestActionsWaitForWhatTheyNeed(t *testing.T) {
	rules := func(f *File) *File {
		both := spam("both", "drop", "remove")
		both.Extra = Set("remove.reason", Text("Spam"))
		f.AddRule(both)
		f.AddRule(spam("only", "remove"))
		return f
	}
	assertOutput(t, rules(fileBeside(t, "")), `then = ["drop"] # to add: "remove" # remove.reason = "Spam"`,
		`then = ["remove"] enabled = false`,
		`- row both; row only: "remove" needs a [backend]: a table with the token`)
	const misskey = "[backend]\nsoftware = 'misskey'\ntoken = 'x'\n"
	assertOutput(t, rules(fileBeside(t, misskey)), "# to add", "allow_irreversible")
	assertOutput(t, rules(fileBeside(t, misskey+"allow_irreversible = true")), `then = ["drop", "remove"]`, "!enabled", "!Off until")
}

func TestTheUsersSettingsStand(t *testing.T) {
	f := fileBeside(t, "[backend]\ntoken = 'x'\n[strikes]\nexpire = '9d'\n[[test]]\nname = 'mine'\ntext = 'spam'\nexpect = 'forward'")
	f.AddTable("backend", "", Set("username", Text("bot")).Set("password", Secret{Env: "NOT_SET"}))
	f.AddTable("strikes", "", Set("expire", Text("1d")).Set("ladder", Tables{Set("count", Int(3)).Set("ban", Text("1d"))}))
	assertOutput(t, f, "!password", `- [strikes]: expire = "1d", as expire is already set at`,
		`[strikes] ladder = [{ count = 3, ban = "1d" }]`)

	f = New("a tool", f.opts)
	f.AddRule(spam("spam", "drop"))
	if out, err := f.Finish(t.Context()); err != nil || !strings.Contains(out.Notes, `"mine" failed`) {
		t.Errorf("got %+v, %v", out, err)
	}
}

func TestSecretsAreNeverPrinted(t *testing.T) {
	const secret = "https://discord.test/api/webhooks/1/hunter2"
	hook := func(opts Options) *File {
		opts.Domain, opts.Upstream = "home.test", "http://127.0.0.1:1"
		f := New("a tool", opts)
		f.AddChannel("the hook", Set("type", Text("discord")).Set("url", Secret{Env: "IMPORT_HOOK", Value: secret}))
		return f
	}
	assertOutput(t, hook(Options{}), "!hunter2", `# [[notify]] # type = "discord" # url = "env:IMPORT_HOOK"`, "--secrets DIR")
	dir := filepath.Join(t.TempDir(), "secrets")
	path := filepath.Join(dir, "import_hook")
	for range 2 {
		assertOutput(t, hook(Options{SecretsDir: dir}), "!hunter2", `"discord" url = "file:`+path)
	}
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("got %v, %v", info, err)
	}
	write(t, path, "another")
	_, err := hook(Options{SecretsDir: dir}).Finish(t.Context())
	if err == nil || !strings.Contains(err.Error(), "holds something else") {
		t.Errorf("got %v", err)
	}
	t.Setenv("IMPORT_HOOK", secret)
	assertOutput(t, hook(Options{}), "!hunter2", `"discord" url = "env:IMPORT_HOOK"`)
}

func TestStandingAlone(t *testing.T) {
	f := New("a tool", Options{Domain: "flag.test"})
	f.SetServer("source.test", "http://127.0.0.1:1")
	assertOutput(t, f, `[server] domain = "flag.test" upstream = "http://127.0.0.1:1"`, "is a whole configuration")

	f = New("a tool", Options{})
	f.SetServer("not a host", "http://127.0.0.1:1")
	f.AddRule(spam("spam", "drop"))
	out, err := f.Finish(t.Context())
	_, included := config.ReadWith(fileBeside(t, "").opts.Beside, "out.toml", []byte(out.TOML)).Compile(t.Context(), config.Env{})
	if err != nil || included != nil || !strings.Contains(out.Notes, "--domain and --upstream") {
		t.Errorf("got %v, %v:\n%s", err, included, out.TOML)
	}
	if _, err := New("a tool",
		Options{Domain: "a b", Upstream: "http://127.0.0.1:1"}).Finish(t.Context()); err == nil ||
		!strings.Contains(err.Error(), "is not a host name") {
		t.Errorf("got %v", err)
	}
}

func FuzzTextStaysText(f *testing.F) {
	for _, seed := range []string{`\d+'"`, `\w"`, "a\n[[rule]]\r\x00\x1b[2J\x7f", "'''",
		"\u202e\u00a0\U000E0001", "\xff", strings.Repeat("long ", 40), "K.x"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, s string) {
		nested := Set("any", Tables{Set("a", Set("b", Texts{s, s}))})
		lines := strings.Join(All(Set("text", Text(s)), nested, Set("k."+s, Int(1))).lines(), "\n")
		var report tomldoc.Report
		text := formatComment(s) + commentOut(lines) + "\n" + lines
		root := tomldoc.Parse("out", []byte(text), &report)
		if root == nil || len(root.Children) != 3 || strings.ContainsFunc(text, func(r rune) bool {
			return isUnprintable(r) && r != '\n'
		}) {
			t.Fatalf("%v:\n%s", report.Err(), text)
		}
		deep := root.Get("any").Children[0].Get("a").Get("b").Children[1]
		if utf8.ValidString(s) && (root.Get("text").Value != s || deep.Value != s) {
			t.Errorf("%q became:\n%s", s, text)
		}
	})
}
