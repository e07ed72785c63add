// Package slack posts alerts to Slack channels with a bot's token.
//
// An alert is sent as a rich_text block, whose text Slack shows unchanged. Slack's other format,
// mrkdwn, has no way to escape its own signs. An alert is never edited, because chat.update has no
// documented way to stop the preview of a link to a flagged post.
package slack

import (
	"context"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"fedigate/internal/base/tomldoc"
	"fedigate/internal/record/alert"
	"fedigate/internal/web/api"
	"fedigate/notify/internal/endpoint"
	"fedigate/notify/internal/render"
)

// maxText is the length of a message that Slack advises. It splits or cuts longer ones.
const maxText = 4000

// Kinds returns the type "slack".
func Kinds() []alert.Kind {
	return []alert.Kind{{Type: "slack", New: func() alert.Setup {
		return &setup{url: &url.URL{Scheme: "https", Host: "slack.com", Path: "/api"}}
	}}}
}

type setup struct {
	url      *url.URL
	token    string
	channels []string
}

var channelName = regexp.MustCompile(`^[#@]?[^\s#@,\pC]+$`)

func (s *setup) Keys(secret endpoint.Secret) tomldoc.Keys {
	return tomldoc.Keys{
		"url":   func(n *tomldoc.Node) { s.url = endpoint.URL(n, secret) },
		"token": func(n *tomldoc.Node) { s.token = endpoint.Token(n, secret) },
		"channels": func(n *tomldoc.Node) {
			s.channels = endpoint.List(n, `a channel such as "#moderation" or "C0123456789"`, channelName.FindString)
		},
	}
}

func (s *setup) Check(table *tomldoc.Node) {
	endpoint.Require(table, "token", "the bot token of a Slack app with the scope chat:write")
	endpoint.Require(table, "channels", "the names or ids of the channels to post in")
}

func (s *setup) Open(env alert.Env) (all []alert.Destination, _ error) {
	// The number after "xoxb-" identifies the workspace, and stays the same when the token is
	// replaced.
	_, rest, _ := strings.Cut(s.token, "-")
	workspace, _, _ := strings.Cut(rest, "-")
	for _, name := range s.channels {
		all = append(all, alert.Destination{
			Name: "slack " + name, Address: endpoint.Address(s.url) + " " + workspace, Channel: channel{s, env, name},
		})
	}
	return all, nil
}

type channel struct {
	*setup
	env  alert.Env
	name string
}

func (c channel) Send(ctx context.Context, m alert.Message) (string, error) {
	request := endpoint.Request{Header: api.Bearer(c.token), Body: compose(c.name, m)}
	request.Header.Set("Content-Type", "application/json; charset=utf-8")
	posted, err := c.call(ctx, "chat.postMessage", request)
	if err != nil {
		return "", err
	}
	return posted.Channel + " " + posted.TS, nil
}

// Verify calls auth.test, which needs no scope. Only a post shows whether the app is in the channel.
func (c channel) Verify(ctx context.Context) (string, error) {
	if _, err := c.call(ctx, "auth.test", endpoint.Request{Header: api.Bearer(c.token)}); err != nil {
		return "", err
	}
	return "Slack takes the token", nil
}

type answer struct {
	OK                 bool
	Error, Channel, TS string
}

func (c channel) call(ctx context.Context, method string, request endpoint.Request) (a answer, _ error) {
	request.Into = &a
	if f := endpoint.Post(ctx, c.env, c.url.JoinPath(method), request); f != nil {
		return a, endpoint.WithFix(f, "")
	}
	if a.OK {
		return a, nil
	}
	kind, fix := classify(a.Error)
	return a, endpoint.WithFix(
		&api.Failure{Kind: kind, Request: "POST " + c.url.Host, Code: api.Redact(a.Error, c.token)}, fix,
	)
}

// classify returns the kind of failure, and its fix, for one of Slack's error codes. Slack sends them
// with the status 200.
func classify(code string) (_ api.FailureKind, fix string) {
	switch code {
	case "not_authed", "invalid_auth", "token_revoked", "token_expired", "account_inactive", "not_allowed_token_type":
		return api.Unauthorized, "set token to the app's current Bot User OAuth Token, which starts with xoxb-"
	case "missing_scope", "no_permission":
		return api.Unauthorized, "give the app the scope chat:write, and install it again"
	case "channel_not_found":
		return api.Refused, "check the name in channels; for a private channel, /invite the app to it"
	case "not_in_channel":
		return api.Refused, "/invite the app to the channel"
	case "is_archived":
		return api.Refused, "unarchive the channel, or name another"
	case "restricted_action", "restricted_action_read_only_channel":
		return api.Refused, "let the app post, in the channel's posting permissions"
	case "ratelimited", "rate_limited", "message_limit_exceeded":
		return api.Throttled, ""
	case "internal_error", "fatal_error", "request_timeout", "service_unavailable", "team_added_to_org":
		return api.Flaky, ""
	case "":
		return api.Refused, "the answer is not Slack's, so check url"
	}
	return api.Refused, "look the code up in Slack's documentation of chat.postMessage"
}

// message is the body of chat.postMessage. The booleans are sent even when false, because Slack turns
// them on by default.
type message struct {
	Channel string `json:"channel"`
	// Text is for notifications and screen readers.
	Text        string    `json:"text"`
	Blocks      []element `json:"blocks"`
	Parse       string    `json:"parse"`
	Markup      bool      `json:"mrkdwn"`
	UnfurlLinks bool      `json:"unfurl_links"`
	UnfurlMedia bool      `json:"unfurl_media"`
}

type element struct {
	Type     string    `json:"type"`
	Elements []element `json:"elements,omitempty"`
	Text     string    `json:"text,omitempty"`
	URL      string    `json:"url,omitempty"`
	Style    style     `json:"style,omitzero"`
}

type style struct {
	Bold bool `json:"bold,omitempty"`
	Code bool `json:"code,omitempty"`
}

func compose(channel string, m alert.Message) message {
	escape := strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;").Replace
	withHeading := func(lines []alert.Line) []alert.Line { return slices.Concat([]alert.Line{render.Heading(m)}, lines) }
	lines, _ := render.Fit(m, func(lines []alert.Line) bool {
		return render.Length(escape(render.Text().Lines(withHeading(lines)))) <= maxText
	})
	lines = withHeading(lines)

	section := element{Type: "rich_text_section"}
	for i, line := range lines {
		if i > 0 {
			section.Elements = append(section.Elements, element{Type: "text", Text: "\n"})
		}
		for _, s := range line {
			isCode := s.Style == alert.Remote || s.Style == alert.Name
			e := element{Type: "text", Text: s.Text, Style: style{Bold: s.Style == alert.Strong, Code: isCode}}
			if s.Style == alert.Link {
				e.Type, e.URL = "link", s.URL
			}
			section.Elements = append(section.Elements, e)
		}
	}
	return message{
		Channel: channel, Text: escape(render.TextWithoutURLs().Lines(lines)), Parse: "none",
		Blocks: []element{{Type: "rich_text", Elements: []element{section}}},
	}
}
