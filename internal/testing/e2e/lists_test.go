package e2e

import (
	"fmt"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"fedigate/internal/testing/doubles/fediseer"
	"fedigate/internal/testing/testkit"
)

func TestListsOfAccountsAddressesAndBlurhashes(t *testing.T) {
	t.Parallel()
	const blurhash = "LEHV6nWB2yk8pyo0adR*.7kCMdnj"
	w := newWorld(t, dropRule("accounts", `when.author.id = { list = "accounts" }`)+
		dropRule("addresses", `when.ip = { list = "addresses" }`)+
		dropRule("pictures", `when.image.blurhash = { list = "pictures" }`)+`
[list.accounts]
file = "accounts.csv"
[list.addresses]
file = "addresses.txt"
[list.pictures]
file = "pictures.txt"
`)
	byHandle, byURL, honest := w.actor("bot@a.test"), w.actor("other@b.test"), w.actor("bot@c.test")
	w.write("accounts.csv", "Account address,Hide notifications\r\nbot@a.test,true\r\n"+byURL.ID+",true\r\n")
	w.write("addresses.txt", "192.0.2.0/24 ; a range\n")
	w.write("pictures.txt", blurhash+"\n")
	w.start()
	w.expect(dropped, byHandle, post(byHandle, "hello"))
	w.expect(dropped, byURL, post(byURL, "hello"))
	w.expect(forwarded, honest, post(honest, "hello"))

	picture := doc{"type": "Document", "url": "https://c.test/1.png", "blurhash": blurhash}
	w.expect(dropped, honest, honest.Activity("Create", honest.Note("hello").With(doc{"attachment": picture})))
	for address, status := range map[string]int{"192.0.2.7": dropped, "198.51.100.7": forwarded} {
		body := post(honest, "hello").Bytes()
		request := w.request(honest, "/inbox", body)
		request.Header.Set("X-Forwarded-For", address)
		w.expectRequest(status, request, body)
	}
	if got, want := w.run("list", "show", "accounts"), "bot@a.test\n"+byURL.ID+"\n"; got != want {
		t.Errorf("list show printed %q, want %q", got, want)
	}
	contains(t, w.fails(1, "list", "show", "acounts"), `did you mean "accounts"`)
}

func TestListShowSaysWhoListedADomainOnFediseerAndWhy(t *testing.T) {
	t.Parallel()
	seer := fediseer.New(time.Now)
	server := httptest.NewServer(seer)
	t.Cleanup(server.Close)
	seer.Add(fediseer.Censure, "a.test", "listed.test", fediseer.Entry{Reason: "spam\x1b[2J"})
	seer.Add(fediseer.Hesitation, "b.test", "listed.test", fediseer.Entry{Reason: "open sign-ups"})
	seer.Add(fediseer.Censure, "a.test", "once.test", fediseer.Entry{Reason: "spam"})
	// The failing test must not keep the admin from looking at the list.
	w := newWorld(t, dropRule("listed", `when.host = { list = "peers" }`)+fmt.Sprintf(`
[fediseer]
url = %q
[list.peers]
fediseer = { censures_by = ["a.test"], hesitations_by = ["b.test"], min = 2 }
[[test]]
text = "hello"
expect = "reject"
`, server.URL))
	shown := w.run("list", "show", "peers")
	contains(t, shown, "listed.test\n    censure by a.test: spam", "\n    hesitation by b.test: open sign-ups\n")
	if strings.Contains(shown, "once.test") || strings.Contains(shown, "\x1b") {
		t.Errorf("it shows too much: %q", shown)
	}
	contains(t, w.run("list", "show", "peers", "--json"), `{"server":"b.test","kind":"hesitation","reasons":["open sign-ups"]}`)
	contains(t, w.fails(1, "list", "show", "peers", "--offline"), "has never been downloaded")
}

// TestTheSharedCases runs the small configurations that lie beside the corpus.
func TestTheSharedCases(t *testing.T) {
	t.Parallel()
	configs := must(filepath.Glob(filepath.Join(testkit.Corpus(t), "..", "cases", "*", "config.toml")))
	if len(configs) == 0 {
		t.Skip("there are no cases")
	}
	for _, config := range configs {
		t.Run(filepath.Base(filepath.Dir(config)), func(t *testing.T) {
			g := newGate(t)
			if err := os.CopyFS(g.dir, os.DirFS(filepath.Dir(config))); err != nil {
				t.Fatal(err)
			}
			contains(t, g.run("check", "--offline"), "is ok")
		})
	}
}
