package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"fedigate/internal/app/standin"
	"fedigate/internal/base/tesseract"
	"fedigate/internal/testing/testkit"
)

func TestAScamThatIsOnlyAScreenshot(t *testing.T) {
	t.Parallel()
	if err := tesseract.Check(t.Context(), []string{"eng", "jpn"}); err != nil {
		testkit.Missing(t, err.Error())
	}
	w := startWorld(t, "[ocr]\nlanguages = ['eng', 'jpn']\n"+
		dropRule("screenshot", `when.image.text = ['verify your account', '無料でプレゼント']`))
	alice := w.actor("alice@a.test")
	deliver := func(status int, name string) {
		t.Helper()
		data := must(os.ReadFile(filepath.Join(testkit.Root(t), "internal", "facts", "imagecache", "testdata", name)))
		w.remote.Handle("https://media.test/"+name, standin.Page("image/png", data))
		w.expect(status, alice, withPicture(alice, "https://media.test/"+name))
	}

	deliver(dropped, "scam.png")
	contains(t, w.run("explain", w.lastDecision().ID), "image.text", "you must verify your account at")
	deliver(forwarded, "honest.png")
	deliver(dropped, "japanese.png")

	w.env = append(w.env, "PATH="+t.TempDir())
	_, warnings, code := w.try("check")
	contains(t, warnings, "apt install tesseract-ocr tesseract-ocr-eng tesseract-ocr-jpn")
	if code != 0 {
		t.Errorf("without Tesseract, check exits with %d", code)
	}
}

func TestAnOutsideClassifier(t *testing.T) {
	t.Parallel()
	var requests atomic.Int64
	score := func(rw http.ResponseWriter, req *http.Request) {
		requests.Add(1)
		var item struct{ Text string }
		_ = json.NewDecoder(req.Body).Decode(&item)
		switch {
		case req.Header.Get("Authorization") != "Bearer hunter2" || strings.Contains(item.Text, "crash"):
			rw.WriteHeader(http.StatusInternalServerError)
		case strings.Contains(item.Text, "casino"):
			fmt.Fprint(rw, `{"score": 0.93}`)
		default:
			fmt.Fprint(rw, `{"score": 0.02}`)
		}
	}
	url := serveAt(t, "127.0.0.1:0", http.HandlerFunc(score))
	w := startWorld(t, fmt.Sprintf("[classifier.spam]\nurl = %q\ntoken = 'hunter2'\n", url)+
		dropRule("scored", `when.classifier.spam = ">= 80%"`))
	alice := w.actor("alice@a.test")

	w.expect(dropped, alice, post(alice, "casino night"))
	contains(t, w.run("explain", w.lastDecision().ID), "classifier.spam", "93%")
	w.expect(dropped, alice, post(alice, "casino night"))
	w.expect(forwarded, alice, post(alice, "good morning"))
	direct := doc{"to": []string{"https://home.test/u/bob"}, "cc": []string{}}
	w.expect(forwarded, alice, alice.Activity("Create", alice.Note("casino, in private").With(direct)).With(direct))
	w.expect(forwarded, alice, alice.Activity("Like", "https://x.test/1"))
	if n := requests.Load(); n != 2 {
		t.Errorf("%d requests for 2 public texts", n)
	}

	for i := range 5 {
		w.expect(forwarded, alice, post(alice, fmt.Sprint("casino crash ", i)))
	}
	if n := requests.Load(); n != 2+3 {
		t.Errorf("%d requests, but the classifier should be paused after 3 failures", n)
	}
	eventually(t, "the alert", func() bool { return strings.Contains(w.log.String(), "The classifier spam is failing") })
}
