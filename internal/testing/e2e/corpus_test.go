package e2e

import (
	"crypto/rsa"
	"encoding/json"
	"fmt"
	"html"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"fedigate/internal/app/standin"
	"fedigate/internal/testing/testkit"
)

// corpusRule refuses whatever is unverified, and judges every kind of Event, each
// on its own: a dropped post does not take the votes for it along.
const corpusRule = `
[signatures]
unverifiable = "reject"

[dropped]
remember = "0s"

[[rule]]
name      = "word"
on        = ["post", "comment", "message", "profile", "community", "follow", "boost", "vote", "other", "report", "delete", "undo", "answer"]
when.text = %s
then      = ["drop"]
`

// corpusFile is read with encoding/json, so that nothing here rests on the gate's parser.
type corpusFile struct {
	name string
	body []byte
	root map[string]any
}

func corpusFiles(t *testing.T) (files []corpusFile) {
	dir := testkit.Corpus(t, "activities")
	for _, path := range must(filepath.Glob(filepath.Join(dir, "*", "*"))) {
		f := corpusFile{name: must(filepath.Rel(dir, path)), body: must(os.ReadFile(path))}
		if err := json.Unmarshal(f.body, &f.root); err != nil {
			t.Fatalf("%s: %v", f.name, err)
		}
		files = append(files, f)
	}
	if len(files) == 0 {
		t.Fatalf("no files in %s", dir)
	}
	return files
}

// firstID reads a property that holds a URL, an object or an array of those.
func firstID(value any) string {
	switch v := value.(type) {
	case string:
		return v
	case map[string]any:
		return firstID(v["id"])
	case []any:
		if len(v) > 0 {
			return firstID(v[0])
		}
	}
	return ""
}

// signer publishes the file's own actor, with a key that the test holds.
func (f corpusFile) signer(w *world) *standin.Actor {
	a := w.actor("corpus@remote.test")
	for _, property := range []string{"actor", "attributedTo", "id"} {
		if u, err := url.Parse(firstID(f.root[property])); err == nil && u.Host != "" && u.Fragment == "" {
			a.ID, a.Doc = u.String(), doc{"id": u.String(), "type": "Person"}
			a.UseKey(a.Signer.Key.(*rsa.PrivateKey))
			w.remote.Handle("https://"+u.Host+u.Path, activityPage(a.Doc))
			break
		}
	}
	return a
}

// word returns the longest word of the post or profile in the file, if it has one.
func (f corpusFile) word() (longest string) {
	tags, words := regexp.MustCompile(`<[^>]*>`), regexp.MustCompile(`\pL{3,}`)
	// A Resolve repeats someone else's report, and no server shows that copy.
	for node := f.root; node != nil && node["type"] != "Resolve"; node, _ = node["object"].(map[string]any) {
		for _, property := range []string{"name", "summary", "content"} {
			text, _ := node[property].(string)
			for _, word := range words.FindAllString(html.UnescapeString(tags.ReplaceAllString(text, " ")), -1) {
				if len(word) > len(longest) {
					longest = word
				}
			}
		}
	}
	return longest
}

func (f corpusFile) deliver(w *world, status int) {
	w.t.Helper()
	if got := w.expectRequest(status, w.request(f.signer(w), "/inbox", f.body), f.body); got.status != status {
		w.t.Logf("that was %s", f.name)
	}
}

func signatureCount(w *world, result string) int {
	_, rest, _ := strings.Cut(w.metrics(), fmt.Sprintf("fedigate_signatures_total{result=%q} ", result))
	count, _, _ := strings.Cut(rest, "\n")
	return must(strconv.Atoi(count))
}

func TestCorpusArrivesByteForByte(t *testing.T) {
	t.Parallel()
	files := corpusFiles(t)
	w := startWorld(t, fmt.Sprintf(corpusRule, `['blogspam\.example', '(?:cheap|free)\s+pills', '\d{40}']`))
	for _, f := range files {
		// A self-Delete is verified only by a key that is already known.
		a := f.signer(w)
		w.expect(dropped, a, post(a, spam))
		f.deliver(w, forwarded)
	}
	if got := signatureCount(w, "verified"); got != 2*len(files) {
		t.Errorf("%d signatures were verified, want %d", got, 2*len(files))
	}
}

func TestCorpusIsDroppedByAWordOfItsText(t *testing.T) {
	t.Parallel()
	files := corpusFiles(t)
	w := startWorld(t, fmt.Sprintf(corpusRule, "'blogspam'"))
	for _, f := range files {
		f.signer(w) // the log looks up the author of one file, who may be the signer of a later one
	}
	tried := 0
	for _, f := range files {
		if word := f.word(); word != "" {
			w.configure(fmt.Sprintf(corpusRule, "'"+word+"'"))
			contains(t, w.reload(), "msg=reloaded")
			f.deliver(w, dropped)
			tried++
		}
	}
	if tried < len(files)/3 {
		t.Errorf("only %d of %d files have text", tried, len(files))
	}
	t.Logf("%d of %d files have text", tried, len(files))
}
