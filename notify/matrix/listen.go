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
	idlePause    = 200 * time.Millisecond
	longestPause = time.Minute
	joinEvery    = time.Minute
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
	desk alert.Desk
	log  *slog.Logger

	// since is empty until a sync has shown where the present is.
	since    string
	nextJoin time.Time
	// unjoined holds the rooms whose failure to join is in the log.
	unjoined map[*room]bool
}

// Listen implements alert.Listener.
func (s *setup) Listen(ctx context.Context, desk alert.Desk) {
	l := &listener{setup: s, desk: desk, log: s.account.env.Log, unjoined: map[*room]bool{}}
	if !s.takesCommands() {
		l.joinAll(ctx)
		return
	}
	if _, shared := s.account.env.Store.(store.Shared); shared { // what was typed while the lease changed hands counts
		since, _ := s.account.env.Store.Get(ctx, store.Channels, l.sinceKey())
		l.since = string(since)
	}
	var pause time.Duration
	for ctx.Err() == nil {
		var err error
		bug := panics.Contain(l.log, "reading from Matrix failed", func() { err = l.turn(ctx) })
		err = cmp.Or(bug, err)
		if err == nil || ctx.Err() != nil {
			pause = 0
			continue
		}
		if pause == 0 {
			l.log.Warn("cannot read commands from Matrix; the gate keeps trying", "error", err)
		}
		// A position may be from before a restore, and an answer that met a bug would come again.
		failure := cmp.Or(api.AsFailure(err), &api.Failure{Trouble: api.Refused})
		if failure.Trouble == api.Refused {
			l.since = ""
		}
		pause = min(max(2*pause, time.Second), longestPause)
		s.pause(ctx, max(pause, failure.RetryAfter))
	}
}

// joinAll tries until the bot is in each room. It reads nothing, so it sees no invitation.
func (l *listener) joinAll(ctx context.Context) {
	for ctx.Err() == nil {
		l.joinRooms(ctx, nil)
		if !slices.ContainsFunc(l.rooms, func(r *room) bool { return r.roomID() == "" }) {
			return
		}
		l.pause(ctx, joinEvery)
	}
}

func (l *listener) turn(ctx context.Context) error {
	if now := l.account.env.Now(); !now.Before(l.nextJoin) {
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
			l.read(ctx, r, answer.Rooms.Join[r.roomID()].Timeline.Events)
		}
	}
	if l.since == answer.NextBatch {
		l.pause(ctx, idlePause)
	}
	l.since = answer.NextBatch
	if _, shared := l.account.env.Store.(store.Shared); shared {
		place := store.Change{Bucket: store.Channels, Key: l.sinceKey(), Value: []byte(l.since), Expires: l.account.env.Now().Add(maxAge)}
		_ = l.account.env.Store.Write(ctx, store.Eventual, place) // which cannot fail
	}
	return nil
}

func (l *listener) sinceKey() string { return "matrix/since/" + digest(l.rooms[0].name) }

// joinRooms joins by the configured names alone, so an invitation leads nowhere else.
func (l *listener) joinRooms(ctx context.Context, invites map[id.RoomID]struct{}) {
	for _, r := range l.rooms {
		if _, invited := invites[r.roomID()]; r.roomID() != "" && !invited {
			continue
		}
		var err error
		bug := panics.Contain(l.log, "joining a Matrix room failed", func() { err = r.join(ctx) }, "room", r.name)
		err = cmp.Or(bug, err)
		if err != nil && !l.unjoined[r] && ctx.Err() == nil {
			l.log.Warn("cannot join a Matrix room", "room", r.name, "error", err)
		}
		l.unjoined[r] = err != nil
	}
}

func (l *listener) sync(ctx context.Context) (answer syncAnswer, err error) {
	req := mautrix.ReqSync{Since: l.since, FilterID: l.filter(), SetPresence: event.PresenceOffline}
	if l.since != "" {
		req.Timeout = int(longPoll.Milliseconds())
	}
	err = l.account.do(ctx, func(c *mautrix.Client) error {
		_, err := c.MakeRequest(ctx, http.MethodGet, c.BuildURLWithQuery(mautrix.ClientURLPath{"v3", "sync"}, req.BuildQuery()), nil, &answer)
		return err
	})
	if err == nil && answer.NextBatch == "" {
		err = lacks("GET /sync", "next_batch")
	}
	return answer, err
}

// filter saves traffic. Nothing relies on it, as servers honour it only in part.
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

// read obeys the commands in a timeline. After a join, that starts with history.
func (l *listener) read(ctx context.Context, r *room, timeline []json.RawMessage) {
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
			cmd, ok := readCommand(e, bot)
			if ok && ctx.Err() == nil {
				if err := l.obey(ctx, r, e, cmd); err != nil {
					l.log.Warn("a command from Matrix is not carried out", "room", r.name, "sender", e.Sender, "error", err)
				}
			}
		}, "room", r.name, "sender", e.Sender)
	}
}
