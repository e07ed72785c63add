package mastodon

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"fedigate/internal/backend"
)

// mastodonWebhook is the one under Administration, Webhooks.
func mastodonWebhook() *backend.Webhook {
	return &backend.Webhook{
		Authentic: func(h http.Header, body []byte, secret string) bool {
			mac := hmac.New(sha256.New, []byte(secret))
			mac.Write(body)
			return secret != "" && hmac.Equal([]byte(h.Get("X-Hub-Signature")), []byte("sha256="+hex.EncodeToString(mac.Sum(nil))))
		},
		Setup: func(url, _ string) (definitions, steps string) {
			return "", `1. As the server's owner, open Preferences, Administration, Webhooks, and choose "Add endpoint".
2. Enter this endpoint URL, which Sidekiq must be able to reach: ` + url + `
3. Enable account.created, report.created, status.created and status.updated. Leave the payload template empty.
4. Save. Mastodon makes the signing secret itself: copy it into the gate's configuration as the webhook's secret.
`
		},
	}
}

func (c *client) Notified(ctx context.Context, body []byte) ([]backend.Entry, error) {
	m, ok := c.server.(mastodon)
	if !ok {
		return nil, backend.ErrUnsupported
	}
	var hook struct {
		Event  string
		Object json.RawMessage
	}
	if err := json.Unmarshal(body, &hook); err != nil {
		return nil, unreadable(err)
	}
	switch hook.Event {
	case "":
		return nil, unreadable(errors.New("it names no event; leave the payload template empty"))
	case "status.created", "status.updated":
		return told(ctx, hook.Object, m.statusLead)
	case "account.created":
		return told(ctx, hook.Object, m.signupLead)
	case "report.created":
		return told(ctx, hook.Object, func(r adminReport) lead { return m.reportLead(r.plain()) })
	}
	return nil, nil
}

// told reads a webhook's object as Poll reads the same record.
func told[T any](ctx context.Context, object json.RawMessage, of func(T) lead) ([]backend.Entry, error) {
	var record T
	if err := json.Unmarshal(object, &record); err != nil {
		return nil, unreadable(err)
	}
	l := of(record)
	if l.key == "" {
		return nil, unreadable(errors.New("its object has no id"))
	}
	return l.read(ctx)
}

func unreadable(err error) error {
	return refused("read a webhook", fmt.Sprintf("it is not Mastodon's JSON: %v", err))
}
