package watch

import (
	"context"
	"errors"
	"io"
	"net/http"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/web/api"
)

// WebhookPath is where the admin listener takes the server's webhooks.
const WebhookPath = "/webhook"

const maxWebhookBytes = 1 << 20

// ServeHTTP takes one webhook, and answers once its entries have been judged.
func (w *Watcher) ServeHTTP(rw http.ResponseWriter, r *http.Request) {
	const timeout = time.Minute
	cfg := w.gate.Config()
	if !cfg.Watches() || cfg.Watch.WebhookSecret == "" {
		http.Error(rw, "set watch.webhook_secret in the gate's configuration", http.StatusNotFound)
		return
	}
	_ = http.NewResponseController(rw).SetReadDeadline(time.Now().Add(timeout)) // a test's ResponseWriter has no deadline
	body, err := io.ReadAll(http.MaxBytesReader(rw, r.Body, maxWebhookBytes))
	if err != nil {
		http.Error(rw, "the body is cut short, or over 1 MiB", http.StatusRequestEntityTooLarge)
		return
	}

	// Mastodon hangs up after a few seconds, and the judgement must still run to its end.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(r.Context()), timeout)
	defer cancel()
	server, err := w.src.Backend.Server(ctx)
	if err == nil && (server.Webhook == nil || !server.Webhook.Authentic(r.Header, body, cfg.Watch.WebhookSecret)) {
		http.Error(rw, "it was not made with watch.webhook_secret", http.StatusUnauthorized)
		return
	}

	var entries []backend.Entry
	if err == nil {
		entries, err = webhookEntries(ctx, server, body)
		if err != nil && api.AsFailure(err) == nil && ctx.Err() == nil {
			w.src.Log.Warn("a webhook cannot be read", "error", err)
			http.Error(rw, "it cannot be read; `fedigate webhook` says how to set it up", http.StatusBadRequest)
			return
		}
	}
	for i := 0; err == nil && i < len(entries); i++ {
		err = w.judge(ctx, cfg, &entries[i], time.Time{})
	}
	if err != nil {
		w.src.Log.Warn("a webhook could not be followed up", "error", err)
		http.Error(rw, "try again", http.StatusServiceUnavailable)
		return
	}
	rw.WriteHeader(http.StatusNoContent)
}

// webhookEntries returns the entries that a webhook is about. It waits a little, because the server may send
// the webhook before its API shows the entry. An entry that never shows was deleted, or is left to the poll.
func webhookEntries(ctx context.Context, server *drivers.Server, body []byte) ([]backend.Entry, error) {
	for _, pause := range []time.Duration{0, 200 * time.Millisecond, time.Second} {
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(pause):
		}
		if entries, err := server.ReadWebhook(ctx, body); !errors.Is(err, backend.ErrUnknown) {
			return entries, err
		}
	}
	return nil, nil
}
