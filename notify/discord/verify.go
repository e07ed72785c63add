package discord

import (
	"context"
	"net/http"
	"path"

	"fedigate/internal/web/api"
	"fedigate/notify/internal/endpoint"
)

// Verify checks that the webhook exists, with Discord's call "Get Webhook with Token".
func (h *hook) Verify(ctx context.Context) (string, error) {
	var webhook struct{ ID string }
	client := api.New(h.url.Scheme+"://"+h.url.Host+h.url.EscapedPath(), h.env.Transport, h.env.Now)
	_, err := client.Do(ctx, api.Request{Method: http.MethodGet, Into: &webhook, Secrets: []string{path.Base(h.url.Path)}})
	f := api.AsFailure(err)
	if f == nil && webhook.ID != "" {
		return "the webhook exists", nil
	}
	if f == nil {
		f = &api.Failure{Detail: "the answer is not a webhook"}
	}
	f.Request = "GET " + h.url.Host
	if f.Kind == api.Refused || f.Kind == api.Unauthorized {
		return "", endpoint.WithFix(f, "copy url again from the channel's settings")
	}
	return "", endpoint.WithFix(f, "")
}
