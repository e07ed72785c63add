package matrix

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"

	"maunium.net/go/mautrix"
	"maunium.net/go/mautrix/event"
	"maunium.net/go/mautrix/id"

	"fedigate/internal/record/alert"
	"fedigate/internal/web/api"
)

const encryptedWarning = "the Matrix room is encrypted and the gate cannot encrypt: " +
	"alerts go out unencrypted, and commands cannot be read; use a room without encryption " +
	"(Element encrypts a new private room unless you turn that off while you create it)"

// room is one destination. It is safe for concurrent use.
type room struct {
	// name is the id or alias as configured.
	name          string
	account       *account
	takesCommands bool

	joined    atomic.Pointer[id.RoomID]
	encrypted atomic.Bool
}

// roomID is empty until the first join.
func (r *room) roomID() id.RoomID {
	if joined := r.joined.Load(); joined != nil {
		return *joined
	}
	return ""
}

func (*room) Edits() {}

// Send posts or edits an alert. The receipt is the id of the alert's first event, because every edit
// has to name that event.
func (r *room) Send(ctx context.Context, m alert.Message) (string, error) {
	content := render(m)
	if m.Replaces != "" {
		content = asEdit(content, m.Title, id.EventID(m.Replaces))
	}
	sent, err := r.deliver(ctx, m.Key, content)
	f := api.AsFailure(err)
	switch {
	case f != nil && f.Status == 0: // No answer. If the event did arrive, its transaction id prevents a duplicate.
		return "", alert.Repeatable{Err: err}
	case err != nil:
		return "", err
	case m.Data.Type == "test" && r.takesCommands && r.encrypted.Load():
		return "", &api.Failure{Kind: api.Refused, Request: "the test was sent", Detail: encryptedWarning}
	case m.Replaces != "":
		return m.Replaces, nil
	}
	return string(sent), nil
}

// deliver posts an event. It first joins the room if the bot has not joined yet, or may have been
// kicked.
func (r *room) deliver(ctx context.Context, transactionID string, content *event.MessageEventContent) (id.EventID, error) {
	if r.roomID() != "" {
		if sent, err := r.post(ctx, transactionID, content); !api.HasStatus(err, http.StatusForbidden) {
			return sent, err
		}
	}
	if err := r.join(ctx); err != nil {
		return "", err
	}
	sent, err := r.post(ctx, transactionID, content)
	if api.HasStatus(err, http.StatusForbidden) {
		err = fmt.Errorf(
			"%s may not post in %s; raise its power level, or name the new room if this one was upgraded: %w",
			r.account.user(), r.name, err,
		)
	}
	return sent, err
}

func (r *room) post(ctx context.Context, transactionID string, content *event.MessageEventContent) (id.EventID, error) {
	var answer *mautrix.RespSendEvent
	err := r.account.do(ctx, func(c *mautrix.Client) (err error) {
		answer, err = c.SendMessageEvent(ctx, r.roomID(), event.EventMessage, content, mautrix.ReqSendEvent{
			TransactionID: transactionID,
		})
		return err
	})
	if err != nil {
		return "", err
	}
	if answer == nil || answer.EventID == "" {
		return "", missingField("PUT /send", "event_id")
	}
	return answer.EventID, nil
}

// join joins the room, which also accepts an invitation. It is harmless if the bot is a member
// already.
func (r *room) join(ctx context.Context) error {
	var answer *mautrix.RespJoinRoom
	joinStatus := 0
	err := r.account.do(ctx, func(c *mautrix.Client) (err error) {
		answer, err = c.JoinRoom(ctx, r.name, nil)
		refused, ok := errors.AsType[mautrix.HTTPError](err)
		if ok && refused.Response != nil {
			joinStatus = refused.Response.StatusCode
		}
		return err
	})
	f := api.AsFailure(err)
	switch {
	case err == nil:
	case f.Code == "" || f.Status != joinStatus: // The address or the login is at fault, not the room.
		return err
	case f.Status == http.StatusForbidden:
		return fmt.Errorf("invite %s to the room %s: %w", r.account.user(), r.name, err)
	case f.Kind == api.Refused:
		f.Kind = api.Down // The alert is not at fault, so it should wait and not be given up.
		return fmt.Errorf(
			"the homeserver cannot find %s; check its spelling, and invite %s to the room: %w", r.name,
			r.account.user(), err,
		)
	default:
		return err
	}
	if answer == nil || answer.RoomID == "" { // Dendrite answers 202 to a slow join
		return missingField("POST /join", "room_id")
	}
	r.joined.Store(&answer.RoomID)
	if r.isEncrypted(ctx, answer.RoomID) {
		r.noteEncrypted()
	}
	return nil
}

// isEncrypted asks the homeserver whether a room is encrypted. An error counts as no, because a room
// without encryption answers 404.
func (r *room) isEncrypted(ctx context.Context, roomID id.RoomID) bool {
	var content struct{ Algorithm string }
	err := r.account.do(ctx, func(c *mautrix.Client) error {
		return c.StateEvent(ctx, roomID, event.StateEncryption, "", &content)
	})
	return err == nil && content.Algorithm != ""
}

func (r *room) noteEncrypted() {
	if !r.encrypted.Swap(true) {
		r.account.env.Log.Warn(encryptedWarning, "room", r.name)
	}
}
