// Package discord sends alerts through a Discord webhook, whose address is its secret.
package discord

import (
	"context"
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"fedigate/internal/base/buildinfo"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/record/alert"
	"fedigate/internal/store"
	"fedigate/internal/web/api"
	"fedigate/notify/internal/endpoint"
	"fedigate/notify/internal/render"
)

const (
	// maxContent is Discord's limit on the length of a message.
	maxContent = 2000
	// maxAlert is our limit on all parts of one alert together.
	maxAlert = 10000
	// suppressEmbeds is the message flag that turns link previews off.
	suppressEmbeds = 1 << 2
	// progressKept is how long a retry can continue where a partial send stopped.
	progressKept  = 7 * 24 * time.Hour
	maxRetryAfter = 24 * time.Hour
)

// Kinds returns the type "discord".
func Kinds() []alert.Kind {
	return []alert.Kind{{Type: "discord", New: func() alert.Setup { return &hook{} }}}
}

// hook is both the settings of one table and its only channel.
type hook struct {
	url *url.URL
	env alert.Env
}

func (h *hook) Keys(secret endpoint.Secret) tomldoc.Keys {
	read := func(n *tomldoc.Node) { h.url = endpoint.URL(n, secret) }
	return tomldoc.Keys{"url": read, "webhook": read}
}

func (h *hook) Check(table *tomldoc.Node) {
	if alias := table.Get("webhook"); alias == nil {
		endpoint.Require(table, "url", "copy it from the channel's settings, under Integrations, Webhooks")
	} else if table.Get("url") != nil {
		alias.Errorf("is another name for url; keep one of them")
	}
}

func (h *hook) Open(env alert.Env) ([]alert.Destination, error) {
	query := h.url.Query()
	query.Set("wait", "true") // or else Discord answers 204 even for a message that it loses
	h.url.RawQuery, h.env = query.Encode(), env
	return []alert.Destination{{Name: "discord", Address: endpoint.Address(h.url), Channel: h}}, nil
}

// Send posts a long alert in several parts. A Discord webhook takes no idempotency key, so Send stores
// which parts were sent, and a retry continues after them. The receipt has the id of each part on a
// line.
func (h *hook) Send(ctx context.Context, m alert.Message) (string, error) {
	dialect := render.Discord()
	lines, _ := render.Fit(m, func(lines []alert.Line) bool { return render.Length(dialect.Lines(lines)) <= maxAlert })
	parts := dialect.Split(slices.Insert(lines, 0, render.Heading(m)), maxContent)

	key := fmt.Sprintf("discord %x", sha256.Sum256(fmt.Appendf(nil, "%s %s %q", h.url, m.Key, parts)))
	sent, _ := store.GetJSON[[]string](ctx, h.env.Store, store.Channels, key) // At worst, parts are sent twice.
	for len(sent) < len(parts) {
		id, err := h.post(ctx, parts[len(sent)])
		if err != nil {
			return "", err
		}
		sent = append(sent, id)
		if len(sent) < len(parts) {
			progress := store.Change{Bucket: store.Channels, Key: key, Expires: h.env.Now().Add(progressKept)}
			err := store.PutJSON(context.WithoutCancel(ctx), h.env.Store, store.Durable, progress, sent)
			if err != nil {
				h.env.Log.Warn("cannot note which parts of an alert Discord has", "error", err)
			}
		}
	}
	return strings.Join(sent, "\n"), nil
}

type message struct {
	Content  string `json:"content"`
	Flags    int    `json:"flags"`
	Mentions struct {
		Parse [0]string `json:"parse"`
	} `json:"allowed_mentions"`
}

// These are the error codes that an admin can act on (Discord's docs, "Opcodes and Status Codes").
const (
	unknownChannel   = 10003
	forumNeedsThread = 220001
)

func (h *hook) post(ctx context.Context, content string) (id string, err error) {
	var made struct{ ID string }
	var errorBody struct {
		Code       int
		RetryAfter float64 `json:"retry_after"`
	}
	// Discord may block a request without this form of User-Agent (its API reference, "User Agent").
	userAgent := fmt.Sprintf("DiscordBot (https://%s, %s) fedigate", h.env.Domain, buildinfo.Version())
	f := endpoint.Post(ctx, h.env, h.url, endpoint.Request{
		Header: http.Header{"User-Agent": {userAgent}},
		Body:   message{Content: content, Flags: suppressEmbeds},
		Into:   &made, ErrorInto: &errorBody,
	})
	switch {
	case f == nil:
		return made.ID, nil
	case errorBody.Code == forumNeedsThread, errorBody.Code == unknownChannel:
		return "", endpoint.WithFix(f, "for a forum or a thread, end url with ?thread_id= and the id of a thread that exists")
	case f.Status == http.StatusUnauthorized, f.Status == http.StatusNotFound:
		f.Kind = api.Unauthorized // Discord blocks clients that keep calling a deleted webhook.
		return "", endpoint.WithFix(f, "the webhook is deleted or url is incomplete; copy it again from the channel's settings")
	case f.Kind == api.Throttled && errorBody.RetryAfter > 0:
		f.RetryAfter = time.Duration(min(errorBody.RetryAfter, maxRetryAfter.Seconds()) * float64(time.Second))
	}
	return "", endpoint.WithFix(f, "")
}
