package control

import (
	"context"
	"net/http"

	"fedigate/internal/held"
)

// Reviewer carries out a moderator's command about the review queue.
type Reviewer func(context.Context, held.Command) ([]string, error)

// ServeHeld adds those commands to a Handler.
func ServeHeld(mux *http.ServeMux, review Reviewer) { mux.HandleFunc("POST /held", commands(review)) }

// Reviewing is Running for those commands.
func Reviewing(r Reader) Reviewer {
	c, ok := r.(client)
	if !ok {
		return nil
	}
	return func(ctx context.Context, command held.Command) ([]string, error) {
		return give(ctx, c, "/held", command)
	}
}
