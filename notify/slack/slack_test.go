package slack

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"fedigate/internal/record/alert"
	"fedigate/internal/testing/channeltest"
	"fedigate/internal/web/api"
)

type leaf struct {
	Type, Text, URL string
	Style           struct{ Code bool }
}

type posted struct {
	Channel, Text, Parse string
	Mrkdwn               bool
	Links                bool `json:"unfurl_links"`
	Media                bool `json:"unfurl_media"`
	Blocks               []struct{ Elements []struct{ Elements []leaf } }
}

// open serves chat.postMessage. Any channel but #mods is answered with its name as the error.
func open(t *testing.T, token, channels string) ([]alert.Destination, chan posted) {
	got := make(chan posted, 1)
	mux := http.NewServeMux()
	mux.HandleFunc("POST /api/chat.postMessage", func(w http.ResponseWriter, r *http.Request) {
		m := posted{Mrkdwn: true, Links: true, Media: true}
		refuse := func(code string) { fmt.Fprintf(w, `{"ok": false, "error": %q}`, code) }
		err := json.NewDecoder(r.Body).Decode(&m)
		switch {
		case r.Header.Get("Authorization") != "Bearer xoxb-s3cret":
			refuse("invalid_auth")
		case err != nil, slices.ContainsFunc(m.Blocks[0].Elements[0].Elements, func(l leaf) bool { return l.Text == "" }):
			refuse("invalid_blocks")
		case len([]rune(m.Text)) > 4000:
			refuse("msg_too_long")
		case m.Channel == "ratelimited":
			w.Header().Set("Retry-After", "30")
			w.WriteHeader(http.StatusTooManyRequests)
			refuse(m.Channel)
		case m.Channel != "#mods":
			refuse(m.Channel)
		default:
			got <- m
			fmt.Fprint(w, `{"ok": true, "channel": "C1", "ts": "1.2"}`)
		}
	})
	keys := fmt.Sprintf("url = '%s/api/'\ntoken = %q\nchannels = %s", channeltest.Serve(t, mux), token, channels)
	return channeltest.Open(t, channeltest.Env(t), Kinds(), "slack", keys), got
}

func TestHostileTextIsInert(t *testing.T) {
	all, got := open(t, "xoxb-s3cret", `["#other", "#mods"]`)
	for _, quote := range []string{channeltest.Hostile, strings.Repeat(channeltest.Hostile, 100)} {
		receipt := channeltest.Send(t, all[1], channeltest.Message(quote))
		if receipt != "C1 1.2" || all[1].Name != "slack #mods" {
			t.Errorf("%s gave %q", all[1].Name, receipt)
		}
		m := <-got
		channeltest.Inert(t, m.Text)
		if m.Mrkdwn || m.Links || m.Media || m.Parse != "none" || strings.ContainsAny(m.Text, "<>") ||
			!strings.Contains(m.Text, channeltest.Decision) {
			t.Errorf("it could ping, format or unfurl: %+v", m)
		}
		leaves := m.Blocks[0].Elements[0].Elements
		channeltest.Inert(t, leaves[3].Text)
		if leaves[3].Type != "text" || !leaves[3].Style.Code || leaves[6] != (leaf{Type: "link", Text: "post", URL: channeltest.Link}) {
			t.Errorf("the block has %+v", leaves)
		}
	}
}

func TestErrorsInA200(t *testing.T) {
	m := channeltest.Message("")
	for code, c := range map[string]struct {
		trouble api.FailureKind
		says    string
	}{
		"not_in_channel":    {api.Refused, "not_in_channel; /invite the app"},
		"channel_not_found": {api.Refused, "check the name in channels"},
		"missing_scope":     {api.Unauthorized, "chat:write"},
		"internal_error":    {api.Flaky, "internal_error"},
		"something_new":     {api.Refused, "something_new; look the code up"},
	} {
		all, _ := open(t, "xoxb-s3cret", "'"+code+"'")
		channeltest.Fails(t, all[0], m, c.trouble, c.says)
	}
	all, _ := open(t, "xoxb-s3cret-old", "'#mods'")
	channeltest.Fails(t, all[0], m, api.Unauthorized, "invalid_auth; set token")
	all, _ = open(t, "xoxb-s3cret", "'ratelimited'")
	if f := channeltest.Fails(t, all[0], m, api.Throttled, "429"); f.RetryAfter != 30*time.Second {
		t.Errorf("the pause is %v", f.RetryAfter)
	}
}

func TestBadSettings(t *testing.T) {
	channeltest.Rejects(t, Kinds(), "slack", map[string]string{
		"channels = '#a'":         "token is missing",
		"token = 's3cret'":        "channels is missing",
		`token = "s3cret\nb"`:     "a line break",
		"channels = []":           "is empty",
		"channels = '#a, #b'":     "is not a channel",
		"channels = ['#a', '#A']": "listed twice",
	})
}
