package matrix

import (
	"cmp"
	"context"
	"encoding/json"
	"log/slog"
	"net/http"
	"slices"
	"time"

	"maunium.net/go/mautrix"
	"maunium.net/go/mautrix/event"
	"maunium.net/go/mautrix/id"

	"fedigate/internal/base/panics"
	"fedigate/internal/record/alert"
	"fedigate/internal/store"
	"fedigate/internal/web/api"
)

const (
	// longPoll stays under the 30 seconds at which some proxies give up.
	longPoll = 25 * time.Second
	// idlePause keeps a server that answers at once from being asked without end.
	idlePause = 200 * time.Millisecond
	maxPause  = time.Minute
	joinEvery = time.Minute
	// maxEvents is how many of a room's latest events one sync brings.
	maxEvents = 100
)

type syncAnswer struct {
	NextBatch string `json:"next_batch"`
	Rooms     struct {
		Invite map[id.RoomID]struct{}
		Join   map[id.RoomID]struct {
			Timeline struct{ Events []json.RawMessage }
		}
	}
}

// listener is the state of one call of Listen.
type listener struct {
	*setup
	commands alert.CommandRunner
	log      *slog.Logger

	// since is the position in the event stream. It is empty before the first sync, whose events are
	// history and are not obeyed.
	since    string
	nextJoin time.Time
	// joinFailed holds the rooms whose failure to join has been logged already.
	joinFailed map[*room]bool
}

// Listen implements alert.Listener.
func (s *setup) Listen(ctx context.Context, commands alert.CommandRunner) {
	l := &listener{setup: s, commands: commands, log: s.account.env.Log, joinFailed: map[*room]bool{}}
	if !s.takesCommands() {
		l.joinAll(ctx)
		return
	}
	// A new leader goes on where the old one stopped, so that no command is missed.
	if _, shared := s.account.env.Store.(store.Shared); shared {
		since, _ := s.account.env.Store.Get(ctx, store.Channels, l.sinceKey())
		l.since = string(since)
	}
	var pause time.Duration
	for ctx.Err() == nil {
		var err error
		bug := panics.Contain(l.log, "reading from Matrix failed", func() { err = l.syncOnce(ctx) })
		err = cmp.Or(bug, err)
		if err == nil || ctx.Err() != nil {
			pause = 0
			continue
		}
		if pause == 0 {
			l.log.Warn("cannot read commands from Matrix; the gate keeps trying", "error", err)
		}
		// Start again from the present if the server refuses the position, as after it was restored
		// from a backup. Do the same after a panic, or the same answer would cause it again.
		failure := cmp.Or(api.AsFailure(err), &api.Failure{Kind: api.Refused})
		if failure.Kind == api.Refused {
			l.since = ""
		}
		pause = min(max(2*pause, time.Second), maxPause)
		s.pause(ctx, max(pause, failure.RetryAfter))
	}
}

// joinAll keeps trying until the bot is in every room. It does not sync, so it cannot react to an
// invitation.
func (l *listener) joinAll(ctx context.Context) {
	for ctx.Err() == nil {
		l.joinRooms(ctx, nil)
		if !slices.ContainsFunc(l.rooms, func(r *room) bool { return r.roomID() == "" }) {
			return
		}
		l.pause(ctx, joinEvery)
	}
}

// syncOnce waits for new events, obeys the commands among them, and stores the new position.
func (l *listener) syncOnce(ctx context.Context) error {
	now := l.account.env.Now()
	if !now.Before(l.nextJoin) {
		l.nextJoin = now.Add(joinEvery)
		l.joinRooms(ctx, nil)
	}
	answer, err := l.sync(ctx)
	if err != nil {
		return err
	}
	if len(answer.Rooms.Invite) > 0 {
		l.joinRooms(ctx, answer.Rooms.Invite)
	}
	if l.since == "" {
		l.log.Info("taking commands from Matrix", "user", l.account.user())
	} else {
		for _, r := range l.rooms {
			l.readTimeline(ctx, r, answer.Rooms.Join[r.roomID()].Timeline.Events)
		}
	}
	if l.since == answer.NextBatch {
		l.pause(ctx, idlePause)
	}
	l.since = answer.NextBatch
	if _, shared := l.account.env.Store.(store.Shared); shared {
		place := store.Change{
			Bucket: store.Channels, Key: l.sinceKey(), Value: []byte(l.since),
			Expires: l.account.env.Now().Add(maxAge),
		}
		_ = l.account.env.Store.Write(ctx, store.Eventual, place) // An Eventual write cannot fail.
	}
	return nil
}

func (l *listener) sinceKey() string { return "matrix/since/" + digest(l.rooms[0].name) }

// joinRooms joins the rooms that the bot is not in, or is invited to again. It uses only the
// configured names, so an invitation cannot lead the bot into another room.
func (l *listener) joinRooms(ctx context.Context, invites map[id.RoomID]struct{}) {
	for _, r := range l.rooms {
		_, invited := invites[r.roomID()]
		if r.roomID() != "" && !invited {
			continue
		}
		var err error
		bug := panics.Contain(l.log, "joining a Matrix room failed", func() { err = r.join(ctx) }, "room", r.name)
		err = cmp.Or(bug, err)
		if err != nil && !l.joinFailed[r] && ctx.Err() == nil {
			l.log.Warn("cannot join a Matrix room", "room", r.name, "error", err)
		}
		l.joinFailed[r] = err != nil
	}
}

func (l *listener) sync(ctx context.Context) (answer syncAnswer, err error) {
	req := mautrix.ReqSync{Since: l.since, FilterID: l.filter(), SetPresence: event.PresenceOffline}
	if l.since != "" {
		req.Timeout = int(longPoll.Milliseconds())
	}
	err = l.account.do(ctx, func(c *mautrix.Client) error {
		_, err := c.MakeRequest(
			ctx, http.MethodGet, c.BuildURLWithQuery(mautrix.ClientURLPath{"v3", "sync"}, req.BuildQuery()), nil,
			&answer,
		)
		return err
	})
	if err == nil && answer.NextBatch == "" {
		err = missingField("GET /sync", "next_batch")
	}
	return answer, err
}

// filter returns the filter for a sync. It only saves traffic: servers apply it only in part, so
// nothing may rely on it.
func (l *listener) filter() string {
	nothing := &mautrix.FilterPart{NotTypes: []event.Type{{Type: "*"}}}
	rooms := &mautrix.RoomFilter{AccountData: nothing, Ephemeral: nothing, State: nothing, Timeline: &mautrix.FilterPart{
		Limit: maxEvents,
		Types: []event.Type{event.EventMessage, event.EventReaction, event.StateMember, event.StateEncryption},
	}}
	if l.since == "" {
		rooms.Timeline.Limit = 1
	}
	for _, r := range l.rooms {
		rooms.Rooms = append(rooms.Rooms, r.roomID())
	}
	if slices.Contains(rooms.Rooms, "") { // an invitation is awaited, to a room whose id is not known
		rooms.Rooms = nil
	}
	raw, _ := json.Marshal(mautrix.Filter{AccountData: nothing, Presence: nothing, Room: rooms}) // plain fields
	return string(raw)
}

// readTimeline obeys the commands in a room's new events. It skips those from before the bot joined,
// which the first timeline after a join includes.
func (l *listener) readTimeline(ctx context.Context, r *room, timeline []json.RawMessage) {
	bot := l.account.user()
	var fresh []roomEvent
	for _, raw := range timeline {
		var e roomEvent
		switch {
		case json.Unmarshal(raw, &e) != nil:
		case e.StateKey == nil:
			fresh = append(fresh, e)
		case e.Type == event.StateMember.Type && *e.StateKey == string(bot):
			fresh = nil
		case e.Type == event.StateEncryption.Type:
			r.noteEncrypted()
		}
	}
	for _, e := range fresh {
		_ = panics.Contain(l.log, "a command from Matrix failed", func() { // the next event gets its turn
			cmd, ok := readCommand(e, bot, l.commands.IsCommand)
			if ok && ctx.Err() == nil {
				if err := l.execute(ctx, r, e, cmd); err != nil {
					l.log.Warn("a command from Matrix is not carried out", "room", r.name, "sender", e.Sender, "error", err)
				}
			}
		}, "room", r.name, "sender", e.Sender)
	}
}
