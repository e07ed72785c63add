package discord

import (
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"
	"unicode/utf16"

	"fedigate/internal/record/alert"
	"fedigate/internal/testing/channeltest"
	"fedigate/internal/web/api"
)

// double follows Execute Webhook, in Discord's resources/webhook.
type double struct {
	sync.Mutex
	t *testing.T
	// left is the number of messages before the rate limit.
	left int
	got  []string
}

func (d *double) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	d.Lock()
	defer d.Unlock()
	var m struct {
		Content  string
		Flags    int
		Mentions struct{ Parse []string } `json:"allowed_mentions"`
	}
	err := json.NewDecoder(r.Body).Decode(&m)
	query := r.URL.Query()
	switch {
	case !regexp.MustCompile(`^DiscordBot \(https://\S+, .+\)`).MatchString(r.UserAgent()):
		http.Error(w, "error code: 1010", http.StatusForbidden) // Cloudflare's answer
	case r.URL.Path == "/api/webhooks/2/s3cret" && !query.Has("thread_id"):
		http.Error(
			w,
			`{"message": "Webhooks posted to forum channels must have a thread_name or thread_id", "code": 220001}`,
			http.StatusBadRequest,
		)
	case r.URL.Path == "/api/webhooks/3/s3cret":
		http.Error(w, `{"message": "Unknown Webhook", "code": 10015}`, http.StatusNotFound)
	case !strings.HasSuffix(r.URL.Path, "/s3cret"):
		http.Error(w, `{"message": "Invalid Webhook Token", "code": 50027}`, http.StatusUnauthorized)
	case d.left == 0:
		w.Header().Set("Retry-After", "1")
		http.Error(w, `{"message": "You are being rate limited.", "retry_after": 0.25, "global": false}`, http.StatusTooManyRequests)
	case err != nil, strings.TrimSpace(m.Content) == "", len(utf16.Encode([]rune(m.Content))) > 2000:
		http.Error(w, `{"message": "Invalid Form Body", "code": 50035}`, http.StatusBadRequest)
	case m.Mentions.Parse == nil || len(m.Mentions.Parse) > 0 || m.Flags != 4 || query.Get("wait") != "true":
		d.t.Errorf("it could ping, unfurl or get lost: %+v, %v", m, query)
	default:
		d.left, d.got = d.left-1, append(d.got, m.Content)
		fmt.Fprintf(w, `{"id": "%d"}`, len(d.got))
	}
}

// allow lifts the rate limit, and returns the messages so far.
func (d *double) allow() []string {
	d.Lock()
	defer d.Unlock()
	d.left = -1
	return d.got
}

func open(t *testing.T, env alert.Env, address string) alert.Destination {
	return channeltest.Open(t, env, Kinds(), "discord", "webhook = '"+address+"'")[0]
}

func TestHostileTextIsInert(t *testing.T) {
	d := &double{t: t, left: 1}
	to := open(t, channeltest.Env(t), channeltest.Serve(t, d)+"/api/webhooks/2/s3cret?thread_id=5")
	channeltest.Send(t, to, channeltest.Message(channeltest.Hostile))
	got := d.allow()[0]
	channeltest.Inert(t, got)
	if strings.Count(got, "`") != 2 || strings.Count(got, "\n") != 2 ||
		!strings.HasSuffix(got, "[post](<"+channeltest.Link+">)") || to.Name != "discord" {
		t.Errorf("%s got %q", to.Name, got)
	}
}

func TestARetryAfterARestartResumesAtThePartThatFailed(t *testing.T) {
	d, env := &double{t: t, left: 2}, channeltest.Env(t)
	address, m := channeltest.Serve(t, d)+"/api/webhooks/1/s3cret", channeltest.Message(strings.Repeat("😀", 2500))
	f := channeltest.Fails(t, open(t, env, address), m, api.Throttled, "rate limited")
	if f.RetryAfter != 250*time.Millisecond {
		t.Errorf("the pause is %v", f.RetryAfter)
	}
	d.allow()
	receipt := channeltest.Send(t, open(t, env, address), m)
	all := strings.Join(d.allow(), "")
	if receipt != "1\n2\n3\n4" || strings.Count(all, "😀") != 2500 || strings.Count(all, m.Title) != 1 ||
		!strings.Contains(all, channeltest.Decision) {
		t.Errorf("the receipt is %q, for %q", receipt, all)
	}
	for _, part := range d.allow() {
		if strings.Count(part, "`")%2 != 0 {
			t.Errorf("a code span is left open in %q", part)
		}
	}
	m.Key = "key-2"
	if receipt := channeltest.Send(t, open(t, env, address), m); receipt != "5\n6\n7\n8" {
		t.Errorf("another alert with the same text got %q", receipt)
	}
}

func TestFailures(t *testing.T) {
	env, base, m := channeltest.Env(t), channeltest.Serve(t, &double{t: t})+"/api/webhooks/", channeltest.Message("")
	channeltest.Fails(t, open(t, env, base+"2/s3cret"), m, api.Refused, "?thread_id=")
	channeltest.Fails(t, open(t, env, base+"3/s3cret"), m, api.Unauthorized, "404 Unknown Webhook; the webhook is deleted")
	channeltest.Fails(t, open(t, env, base+"1/s3cret-cut"), m, api.Unauthorized, "copy it again")
}

func TestHooksDifferByAddressButNotByLogin(t *testing.T) {
	address := func(url string) string { return open(t, channeltest.Env(t), url).Address }
	one := address("https://a.test/1")
	if one == address("https://a.test/2") || one != address("https://u:p@a.test/1") {
		t.Errorf("the address is %q", one)
	}
}

func TestBadSettings(t *testing.T) {
	channeltest.Rejects(t, Kinds(), "discord", map[string]string{
		"":               "url is missing",
		"url = 's3cret'": "must be an address",
		"url = 'https://a.test/s3cret'\nwebhook = 'https://a.test/s3cret'": "keep one of them",
	})
}
