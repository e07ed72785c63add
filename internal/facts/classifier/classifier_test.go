package classifier

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"mime/quotedprintable"
	"net/http"
	"net/http/httptest"
	"net/mail"
	"strings"
	"sync"
	"testing"
	"time"

	"fedigate/internal/match/gatefacts"
	"fedigate/internal/testing/testkit"
)

// rig is a Client with one classifier, whose answer the test sets.
type rig struct {
	*Client
	t     *testing.T
	clock *testkit.Clock
	table gatefacts.Classifier

	mu      sync.Mutex
	handler http.HandlerFunc
	bodies  []string
	health  []error
}

func newRig(t *testing.T, format gatefacts.ClassifierFormat, handler http.HandlerFunc) *rig {
	r := &rig{t: t, clock: testkit.NewClock(), handler: handler}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		r.mu.Lock()
		defer r.mu.Unlock()
		body, _ := io.ReadAll(req.Body)
		r.bodies = append(r.bodies, string(body))
		req.Body = io.NopCloser(strings.NewReader(string(body)))
		r.handler(w, req)
	}))
	r.table = gatefacts.Classifier{Name: "c", Enabled: true, Format: format, URL: server.URL + "/v1/moderations", PerMinute: 100}
	r.Client = New(Options{
		Transport: server.Client().Transport, Now: r.clock.Now,
		Health: func(_ string, err error) { r.health = append(r.health, err) },
	})
	t.Cleanup(server.Close)
	t.Cleanup(r.Close)
	return r
}

func (r *rig) score(text string) (float64, error) {
	return r.Score(r.t.Context(), r.table, gatefacts.ClassifierItem{Kind: "post", Text: text})
}

func (r *rig) answerWith(handler http.HandlerFunc) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.handler = handler
}

func (r *rig) wantRequests(n int) {
	r.t.Helper()
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.bodies) != n {
		r.t.Fatalf("%d requests, want %d", len(r.bodies), n)
	}
}

func reply(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

func TestAnswers(t *testing.T) {
	const own, rspamd, openai = gatefacts.FormatJSON, gatefacts.FormatRspamd, gatefacts.FormatOpenAI
	for _, row := range []struct {
		format gatefacts.ClassifierFormat
		// want is the score, or a part of the error.
		category, body, want string
	}{
		{own, "", `{"score": 0.93}`, "0.93"},
		{own, "", `{"score": 0}`, "0"},
		{own, "b", `{"score": 1, "scores": {"a": 0.9, "b": 0.2}}`, "0.2"},
		{own, "", `{"scores": {"a": 0.9, "b": 0.2}}`, "0.9"},
		{own, "c", `{"scores": {"a": 0.9, "b": 0.2}}`, `no category "c"; it has a, b`},
		{own, "", `{"score": 3}`, "not from 0 to 1"},
		{own, "", `{"score": null}`, "has no score"},
		{own, "", ``, "has no score"},
		{own, "", `<html>`, "not the JSON expected"},
		{own, "", strings.Repeat(" ", maxAnswerBytes) + `{"score": 1}`, "larger than"},
		{openai, "", `{"results": []}`, "has no score"},
		{openai, "illicit", `{"results": [{"category_scores": {"hate": 0.1, "illicit": null}}]}`, `no category "illicit"`},
		{rspamd, "", `{"score": 6, "required_score": 15, "action": "add header"}`, "0.4"},
		{rspamd, "", `{"score": -2, "required_score": 15, "action": "no action"}`, "0"},
		{rspamd, "", `{"is_skipped": true, "score": 0, "required_score": 15, "action": "reject"}`, "1"},
		{rspamd, "", `{"is_skipped": true, "score": 0, "required_score": 15, "action": "no action"}`, "skip this item"},
		{rspamd, "", `{"score": 6, "required_score": null}`, "no required_score"},
	} {
		r := newRig(t, row.format, reply(http.StatusOK, row.body))
		r.table.Category = row.category
		score, err := r.score("text")
		if err == nil && fmt.Sprint(score) != row.want || err != nil && (len(row.want) < 5 || !strings.Contains(err.Error(), row.want)) {
			t.Errorf("%s, %.80s: got %v and %v, want %s", row.format, row.body, score, err, row.want)
		}
	}
}

// moderationDouble follows OpenAI's description of POST /v1/moderations. Like OpenAI, it quotes a wrong key.
func moderationDouble(w http.ResponseWriter, req *http.Request) {
	fail := func(status int, code, message string) {
		reply(status, fmt.Sprintf(`{"error": {"message": %q, "type": "invalid_request_error", "code": %q}}`, message, code))(w, req)
	}
	var body struct{ Input, Model string }
	decoder := json.NewDecoder(req.Body)
	decoder.DisallowUnknownFields()
	key := strings.TrimPrefix(req.Header.Get("Authorization"), "Bearer ")
	switch {
	case req.Method != http.MethodPost || req.URL.Path != "/v1/moderations":
		fail(http.StatusNotFound, "", "Invalid URL")
	case key != "right-key":
		fail(http.StatusUnauthorized, "invalid_api_key", "Incorrect API key provided: "+key)
	case req.Header.Get("Content-Type") != "application/json" || decoder.Decode(&body) != nil || body.Input == "":
		fail(http.StatusBadRequest, "", "The body could not be parsed")
	case body.Model != "" && body.Model != "omni-moderation-latest":
		fail(http.StatusBadRequest, "", "Invalid value for 'model'")
	default:
		reply(http.StatusOK, `{"id": "modr-1", "model": "omni-moderation-latest", "results": [{"flagged": true,
			"categories": {"harassment": true, "hate/threatening": false},
			"category_scores": {"harassment": 0.81, "hate/threatening": 2.5e-2},
			"category_applied_input_types": {"harassment": ["text"], "hate/threatening": ["text"]}}]}`)(w, req)
	}
}

func TestTheModerationAPI(t *testing.T) {
	r := newRig(t, gatefacts.FormatOpenAI, moderationDouble)
	r.table.Token, r.table.Model = "right-key", "omni-moderation-latest"
	for category, want := range map[string]float64{"": 0.81, "hate/threatening": 0.025} {
		r.table.Category = category
		if score, err := r.score("text"); err != nil || score != want {
			t.Errorf("category %q: got %v and %v", category, score, err)
		}
	}

	r.table.Token = "wrong-key"
	_, err := r.score("text")
	if err == nil || !strings.Contains(err.Error(), "401 invalid_api_key") || strings.Contains(err.Error(), "wrong-key") {
		t.Errorf("a wrong key gave %v", err)
	}
}

func TestTheRequestInTheGatesOwnFormat(t *testing.T) {
	r := newRig(t, gatefacts.FormatJSON, reply(http.StatusOK, `{"score": 0.5}`))
	item := gatefacts.ClassifierItem{Kind: "comment", Text: "hello", Links: []string{"https://a.example/"}, Language: "en"}
	_, _ = r.Score(t.Context(), r.table, item)
	_, _ = r.score(strings.Repeat("a", 2*maxTextBytes))
	r.wantRequests(2)
	if want := `{"kind":"comment","text":"hello","links":["https://a.example/"],"language":"en"}`; r.bodies[0] != want {
		t.Errorf("sent %s", r.bodies[0])
	}
	if long := r.bodies[1]; len(long) > maxTextBytes+100 || !strings.HasSuffix(long, `"links":[]}`) {
		t.Errorf("a long text was sent as %d bytes", len(long))
	}
}

func TestTheTextCannotAddMailHeaders(t *testing.T) {
	const text = "X-Spam: no\n\nプレゼント = 1"
	message, err := mail.ReadMessage(strings.NewReader(string(asEmail(text, testkit.NewClock().Now()))))
	if err != nil {
		t.Fatal(err)
	}
	body, _ := io.ReadAll(quotedprintable.NewReader(message.Body))
	if message.Header.Get("X-Spam") != "" || strings.ReplaceAll(string(body), "\r", "") != text+"\n" {
		t.Errorf("the mail has %v and %q", message.Header, body)
	}
}

func TestTheCacheAndTheRateLimit(t *testing.T) {
	r := newRig(t, gatefacts.FormatJSON, reply(http.StatusOK, `{"score": 0.5}`))
	r.table.PerMinute = 2
	for _, text := range []string{"a", "a", "b", "a"} {
		if _, err := r.score(text); err != nil {
			t.Fatal(err)
		}
	}
	if _, err := r.score("c"); err == nil || !strings.Contains(err.Error(), "per_minute = 2") {
		t.Errorf("over the limit: %v", err)
	}
	r.wantRequests(2)

	r.clock.Advance(time.Minute)
	if _, err := r.score("c"); err != nil {
		t.Errorf("a minute later: %v", err)
	}
	r.clock.Advance(keepScore)
	_, _ = r.score("a")
	r.wantRequests(4)
}

func TestFailuresLeadToAPauseAndAnAlert(t *testing.T) {
	r := newRig(t, gatefacts.FormatJSON, reply(http.StatusInternalServerError, "oops"))
	for range maxFailures {
		_, _ = r.score("a")
	}
	if _, err := r.score("a"); !errors.Is(err, errPaused) || len(r.health) != 1 || r.health[0] == nil {
		t.Errorf("after three failures: %v, and the reports %v", err, r.health)
	}

	r.clock.Advance(usualPause)
	_, _ = r.score("a")
	_, _ = r.score("a")
	r.wantRequests(maxFailures + 1)

	r.clock.Advance(usualPause)
	r.answerWith(reply(http.StatusOK, `{"score": 0.5}`))
	if score, err := r.score("a"); score != 0.5 || r.health[len(r.health)-1] != nil {
		t.Errorf("once it works: %v, and the reports %v", err, r.health)
	}
}

func TestRetryAfterIsObeyed(t *testing.T) {
	r := newRig(t, gatefacts.FormatJSON, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", "300")
		w.WriteHeader(http.StatusTooManyRequests)
	})
	for range 6 {
		_, _ = r.score("a")
		r.clock.Advance(time.Minute)
	}
	r.wantRequests(2)
}

func TestRefusedItemsCannotPauseAClassifier(t *testing.T) {
	r := newRig(t, gatefacts.FormatJSON, reply(http.StatusBadRequest, "too odd"))
	for i := range 2 * maxFailures {
		_, _ = r.score(fmt.Sprint(i))
		_, _ = r.score(fmt.Sprint(i))
	}
	r.wantRequests(2 * maxFailures)
}

func TestErrorsQuoteNoSecretAndNoPrivateText(t *testing.T) {
	r := newRig(t, gatefacts.FormatJSON, func(w http.ResponseWriter, req *http.Request) {
		body, _ := io.ReadAll(req.Body)
		reply(http.StatusBadRequest, fmt.Sprintf("key %s cannot score %s", req.URL.Query().Get("key"), body))(w, req)
	})
	r.table.URL += "?key=hunter2"
	_, err := r.score("hello")
	if err == nil || !strings.Contains(err.Error(), "400 key [secret] cannot score") {
		t.Errorf("a public item gave %v", err)
	}
	_, err = r.Score(t.Context(), r.table, gatefacts.ClassifierItem{Text: "my diagnosis", IsPrivate: true})
	if err == nil || err.Error() != "the classifier failed: 400" {
		t.Errorf("a private item gave %v", err)
	}
}

func FuzzAnswers(f *testing.F) {
	f.Add(`{"score": 7, "required_score": 1e-320, "scores": {"a": null}, "results": [{"category_scores": {"a": 0.5}}]}`, "a")
	f.Fuzz(func(t *testing.T, body, category string) {
		for _, a := range []answer{&jsonAnswer{}, &moderationAnswer{}, &rspamdAnswer{}} {
			if json.Unmarshal([]byte(body), a) != nil {
				continue
			}
			if score, err := a.score(category); err == nil && !(score >= 0 && score <= 1) {
				t.Errorf("%T gave %v", a, score)
			}
		}
	})
}
