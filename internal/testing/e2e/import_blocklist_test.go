package e2e

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// importInto runs an import, includes its output in config.toml, and returns its notes on one line.
func (g *gate) importInto(args ...string) string {
	g.t.Helper()
	toml, notes, code := g.try(append([]string{"import"}, args...)...)
	if code != 0 {
		g.t.Fatalf("exit %d: %s", code, notes)
	}
	g.write("imported.toml", toml)
	g.write("config.toml", "include = [\"imported.toml\"]\n"+string(must(os.ReadFile(filepath.Join(g.dir, "config.toml")))))
	g.run("check")
	return strings.Join(strings.Fields(notes), " ")
}

func TestImportBlocklistPreviewsAndThenCutsOff(t *testing.T) {
	t.Parallel()
	b := startBackendWorld(t, "Mastodon", "")
	hosts := map[string]int{
		"bad.test": dropped, "sub.bad.test": dropped, "loud.test": forwarded, "noted.test": forwarded, "good.test": forwarded,
	}
	for host := range hosts {
		a := b.actor("a@" + host)
		b.expect(forwarded, a, post(a, "hello"))
	}
	b.write("blocks.csv", "#domain,#severity,#reject_media,#public_comment\nbad.test,suspend,false,Spam\nloud.test,silence,false,\n"+
		"noted.test,noop,true,\nunheard.test,suspend,false,\nhome.test,suspend,false,\ncom,suspend,false,\n"+
		"not a domain,suspend,false,\nmild.unheard.test,silence,false,\n")
	const preview = "It would cut off 2 of the 5 servers"
	eventually(t, "the preview", func() bool { return strings.Contains(b.run("import", "blocklist", "blocks.csv"), preview) })
	b.stop()
	notes := b.importInto("blocklist", "blocks.csv")
	contains(t, notes, preview, "- bad.test (accounts: 1;", "- sub.bad.test", "It would silence 1. - loud.test",
		`"home.test" is this server's own domain`, `"com" is a public suffix`,
		"severity noop (1)", "reject_media", `line 8: "not a domain"`,
		"mild.unheard.test: its own row is milder, but it is cut off with unheard.test")
	b.start()
	for host, want := range hosts {
		a := b.actor("b@" + host)
		b.expect(want, a, post(a, "hello"))
	}
	b.waitUntil("the one silence", func() bool {
		return len(b.db.Blocks) == 1 && b.db.Blocks[0].Domain == "loud.test" && b.db.Blocks[0].Silence
	})
	contains(t, b.run("log", "--host", "bad.test", "--json"), "Listed in blocks.csv")
}

func TestImportBlocklistStandsAloneInEachFormat(t *testing.T) {
	t.Parallel()
	for name, text := range map[string]string{
		"list.txt":   "\ufeff# ours\r\nbad.test\r\n",
		"hosts":      "0.0.0.0 bad.test\n",
		"names.json": `["bad.test"]`,
		"masked.json": fmt.Sprintf(`[{"domain":"b*d.test","digest":"%x","severity":"suspend"},{"domain":"loud.test","severity":"silence"}]`,
			sha256.Sum256([]byte("bad.test"))),
	} {
		g := newGate(t)
		g.write(name, text)
		g.write("config.toml", "") // as the shell leaves it
		g.write("config.toml", g.run("import", "blocklist", name, "--domain", ownDomain, "--upstream", "http://127.0.0.1:1")+
			"[[test]]\nhost = 'bad.test'\nexpect = 'drop'\n")
		contains(t, g.run("check"), "1 test passed")
	}
}

func TestImportSaysWhatIsWrong(t *testing.T) {
	t.Parallel()
	g := newGate(t)
	g.write("page.html", "<html>Log in</html>")
	g.write("empty.csv", "")
	g.write("good.txt", "bad.test")
	for args, want := range map[string]string{
		"":                                "2 fedigate: name a command: blocklist, contextmod",
		"nosuchtool x":                    "2 fedigate: unknown command",
		"blocklist":                       "2 fedigate: accepts 1 arg",
		"blocklist missing.csv":           "1 fedigate: open missing.csv: no such file",
		"blocklist page.html":             "1 fedigate: page.html: this is an HTML or XML page",
		"blocklist empty.csv":             "1 fedigate: empty.csv has no server to suspend",
		"blocklist good.txt -c typo.toml": "1 typo.toml: no such file",
		"modshark good.txt":               "1 fedigate: good.txt: line 1, column 1: this is not JSON",
	} {
		stdout, stderr, code := g.try(strings.Fields("import " + args)...)
		if got := fmt.Sprint(code, " ", stderr); stdout != "" || !strings.HasPrefix(got, want) {
			t.Errorf("import %s: got %q and %q, want %q", args, stdout, got, want)
		}
	}
}
