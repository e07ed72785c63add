package held

import (
	"context"
	"errors"
	"fmt"

	"fedigate/inspect"
	"fedigate/internal/backend"
)

// Unsent returns the Arrival for something that a local user tried to publish, and that the gate refused.
// The request is not kept, because it holds the user's credentials. So only its author can send it again.
func Unsent(ev *inspect.Event, rules []string) *Arrival {
	return &Arrival{
		Subject: ev, Events: []inspect.Event{*ev}, Held: []*inspect.Event{ev}, Rules: rules,
		Request: &Request{}, Activity: ev.ID, Vouched: true,
	}
}

func isUnsent(ev *inspect.Event) bool { return ev.Local && !ev.Stored }

// allowResend releases an Unsent Item. The gate lets the same content through once the Item is Released,
// so all that is left to do is to tell the author.
func (q *Queue) allowResend(ctx context.Context, e *entry) error {
	a := &attempt{Queue: q, entry: e}
	a.note("its author may now send it again")
	if err := a.tellAuthor(ctx); err != nil {
		a.note("they were not told, as %v", err)
	} else {
		a.note("they were told so")
	}
	return q.finish(ctx, a, nil)
}

func (a *attempt) tellAuthor(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, releaseTimeout)
	defer cancel()
	e := a.entry
	if e.Author == "" {
		return errors.New("the gate does not know their account")
	}

	plan, detectErr := newPlanner(ctx, a.src.Upstream, a.config().Settings, a.src.Now)
	if err := plan.checkSupported(backend.Message, "send a message"); err != nil {
		return err
	}
	if detectErr != nil {
		return detectErr
	}
	author, err := plan.server.Person(ctx, e.Author)
	if err != nil {
		return fmt.Errorf("their account was not found: %w", err)
	}

	text := fmt.Sprintf("A moderator has approved what you tried to send on %s (reference %s). "+
		"It is not published yet. Please send it again, unchanged.", e.Time.Format("2 January at 15:04 MST"), e.ID)
	_, err = plan.server.Do(ctx, backend.Call{Op: backend.Message, Account: author.Account, Text: text, Key: digest(e.ID)})
	return err
}
