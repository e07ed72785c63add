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

// mastodonWebhook describes the webhook under Administration, Webhooks.
func mastodonWebhook() *backend.Webhook {
	return &backend.Webhook{
		Authentic: func(header http.Header, body []byte, secret string) bool {
			mac := hmac.New(sha256.New, []byte(secret))
			mac.Write(body)
			want := "sha256=" + hex.EncodeToString(mac.Sum(nil))
			return secret != "" && hmac.Equal([]byte(header.Get("X-Hub-Signature")), []byte(want))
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

func (c *client) ReadWebhook(ctx context.Context, body []byte) ([]backend.Entry, error) {
	m, ok := c.server.(mastodon)
	if !ok {
		return nil, backend.ErrUnsupported
	}

	var hook struct {
		Event  string
		Object json.RawMessage
	}

	if err := json.Unmarshal(body, &hook); err != nil {
		return nil, badWebhook(err)
	}
	switch hook.Event {
	case "":
		return nil, badWebhook(errors.New("it names no event; leave the payload template empty"))
	case "status.created", "status.updated":
		return webhookEntries(ctx, hook.Object, m.statusRow)
	case "account.created":
		return webhookEntries(ctx, hook.Object, m.signupRow)
	case "report.created":
		return webhookEntries(ctx, hook.Object, func(r adminReport) feedRow { return m.reportRow(r.toReport()) })
	}
	return nil, nil
}

// webhookEntries reads a webhook's object in the same way as Poll reads that record.
func webhookEntries[T any](ctx context.Context, object json.RawMessage, toRow func(T) feedRow) ([]backend.Entry, error) {
	var record T
	if err := json.Unmarshal(object, &record); err != nil {
		return nil, badWebhook(err)
	}
	row := toRow(record)
	if row.key == "" {
		return nil, badWebhook(errors.New("its object has no id"))
	}
	return row.read(ctx)
}

func badWebhook(err error) error {
	return refused("read a webhook", fmt.Sprintf("it is not Mastodon's JSON: %v", err))
}
