package matrix

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"time"

	"maunium.net/go/mautrix"
	"maunium.net/go/mautrix/event"
	"maunium.net/go/mautrix/id"

	"fedigate/internal/record/alert"
	"fedigate/internal/store"
	"fedigate/internal/web/api"
)

const (
	// maxAge stops a command that federation brings late. It allows for clocks that differ.
	maxAge      = 5 * time.Minute
	answerTries = 3
)

// execute runs a moderator's command at most once. Anyone else gets no answer.
func (l *listener) execute(ctx context.Context, r *room, e roomEvent, cmd command) error {
	if ok, err := l.mayCommand(ctx, r, e.Sender); !ok {
		return err
	}
	about := r.alertAt(ctx, cmd.target)
	if cmd.needsAlert && about == "" {
		return nil
	}
	if age := l.account.env.Now().Sub(time.UnixMilli(e.Sent)); age.Abs() > maxAge {
		return fmt.Errorf("it is dated %s from now; if it is new, check the clocks", (-age).Round(time.Second))
	}
	if first, err := l.claim(ctx, e.ID); !first {
		return err
	}
	if err := l.answer(ctx, r, e, l.commands.Do(ctx, string(e.Sender), cmd.words, string(about))); err != nil {
		l.log.Warn("a command from Matrix has run, but its answer is lost", "room", r.name, "error", err)
	}
	return nil
}

// mayCommand asks for the power levels each time, so that a demotion counts at once.
func (l *listener) mayCommand(ctx context.Context, r *room, user id.UserID) (bool, error) {
	listed := slices.Contains(l.moderators, user)
	if listed || l.powerLevel == 0 {
		return listed, nil
	}
	// A json.Number takes the quoted levels of rooms before version 10 too.
	var levels struct {
		Users   map[id.UserID]json.Number `json:"users"`
		Default json.Number               `json:"users_default"`
	}
	err := l.account.do(ctx, func(c *mautrix.Client) error {
		return c.StateEvent(ctx, r.roomID(), event.StatePowerLevels, "", &levels)
	})
	if err != nil {
		return false, fmt.Errorf("cannot read the power levels: %w", err)
	}
	level, err := cmp.Or(levels.Users[user], levels.Default).Int64()
	if err == nil && level >= int64(l.powerLevel) {
		return true, nil
	}
	return r.isCreator(ctx, user)
}

// isCreator reports whether user outranks every level, as a room's creators do from
// version 12. A server too old for format=event gives no version here.
func (r *room) isCreator(ctx context.Context, user id.UserID) (bool, error) {
	var create struct {
		Sender  id.UserID `json:"sender"`
		Content struct {
			Version id.RoomVersion  `json:"room_version"`
			Others  json.RawMessage `json:"additional_creators"`
		} `json:"content"`
	}
	err := r.account.do(ctx, func(c *mautrix.Client) error {
		path := mautrix.ClientURLPath{"v3", "rooms", r.roomID(), "state", event.StateCreate.Type, ""}
		_, err := c.MakeRequest(
			ctx, http.MethodGet, c.BuildURLWithQuery(path, map[string]string{"format": "event"}), nil, &create,
		)
		return err
	})
	if err != nil {
		return false, fmt.Errorf("cannot read who created the room: %w", err)
	}
	// An unknown version may be an experiment on an older one.
	version, err := json.Number(create.Content.Version).Int64()
	if err != nil || version < 12 {
		return false, nil //nolint:nilerr // a version need not be a number
	}
	var others []id.UserID
	return create.Sender == user || json.Unmarshal(create.Content.Others, &others) == nil && slices.Contains(others, user), nil
}

// alertAt returns the receipt of the alert that target is or edits, or "". If the
// event cannot be read it returns target, which the CommandRunner knows only if it is an alert.
func (r *room) alertAt(ctx context.Context, target id.EventID) id.EventID {
	if target == "" {
		return ""
	}
	var e roomEvent
	err := r.account.do(ctx, func(c *mautrix.Client) error {
		_, err := c.MakeRequest(ctx, http.MethodGet, c.BuildClientURL("v3", "rooms", r.roomID(), "event", target), nil, &e)
		return err
	})
	c := e.content()
	switch {
	case err != nil:
		return target
	case e.Sender != r.account.user() || c.MsgType == "" || c.RelatesTo.InReplyTo != nil: // another's, redacted, or an answer
		return ""
	case c.RelatesTo.Type == event.RelReplace:
		return c.RelatesTo.EventID
	}
	return target
}

// claim reports whether an event is new. Synapse caches a first sync, so the one
// after it can repeat what was obeyed just before a restart.
func (l *listener) claim(ctx context.Context, e id.EventID) (bool, error) {
	mine := rand.Text()
	env := l.account.env
	stands, err := env.Store.Claim(ctx, store.Change{
		Bucket: store.Channels, Key: "matrix/obeyed/" + digest(string(e)), Value: []byte(mine), Expires: env.Now().Add(3 * maxAge),
	})
	return err == nil && string(stands) == mine, err
}

// answer replies to e, in its thread if it has one.
func (l *listener) answer(ctx context.Context, r *room, e roomEvent, m alert.Message) error {
	content := render(m)
	content.MsgType, content.RelatesTo = event.MsgNotice, &event.RelatesTo{InReplyTo: &event.InReplyTo{EventID: e.ID}}
	asked := e.content().RelatesTo
	switch asked.Type {
	case event.RelThread:
		content.RelatesTo.Type, content.RelatesTo.EventID = event.RelThread, asked.EventID
	case event.RelAnnotation: // a reaction cannot be shown as a parent
		content.RelatesTo.InReplyTo.EventID = asked.EventID
	default:
	}
	for try := 1; ; try++ {
		_, err := r.post(ctx, digest("answer", string(e.ID)), content)
		f := api.AsFailure(err)
		if f == nil || try == answerTries || f.Kind == api.Refused || f.Kind == api.Unauthorized ||
			f.RetryAfter > maxPause {
			return err
		}
		l.pause(ctx, max(f.RetryAfter, time.Second))
	}
}
