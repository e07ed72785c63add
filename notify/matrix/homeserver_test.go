package matrix

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"
)

const (
	bot       = "@gate:home.test"
	mod       = "@mod:home.test"
	stranger  = "@stranger:far.test"
	modsRoom  = "!mods:home.test"
	modsAlias = "#mods:home.test"
	otherRoom = "!other:home.test"
	token     = "syt_fixed_token"
	password  = "correct horse"
)

type object = map[string]any

type storedEvent struct {
	Room     string          `json:"room_id"`
	ID       string          `json:"event_id"`
	Type     string          `json:"type"`
	Sender   string          `json:"sender"`
	StateKey *string         `json:"state_key,omitempty"`
	Sent     int64           `json:"origin_server_ts"`
	Content  json.RawMessage `json:"content"`
}

// homeserver is a double of the client-server API, for one user. Like Dendrite, it
// ignores a filter's rooms.
type homeserver struct {
	*httptest.Server
	now func() time.Time

	mu      sync.Mutex
	changed *sync.Cond
	events  []storedEvent
	// devices maps a device to its one token.
	devices map[string]string
	txns    map[string]string
	// requests counts by endpoint, and faults answers in an endpoint's place.
	requests map[string]int
	faults   map[string][]http.HandlerFunc
	// polling is the position at which a sync is waiting, or -1.
	polling int
	// cachedSync, if not 0, is the position that a first sync gives, as from Synapse's cache.
	cachedSync int
	readOnly   bool
}

func newHomeserver(t *testing.T, now func() time.Time) *homeserver {
	h := &homeserver{
		now: now, devices: map[string]string{"FIXED": token}, txns: map[string]string{},
		requests: map[string]int{}, faults: map[string][]http.HandlerFunc{}, polling: -1,
	}
	h.changed = sync.NewCond(&h.mu)
	mux := http.NewServeMux()
	mux.Handle("/", refuse(http.StatusNotFound, "M_UNRECOGNIZED", "Unrecognized request"))
	for pattern, serve := range map[string]func(*http.Request, []byte) (int, any){
		"POST /login": h.login, "GET /account/whoami": h.whoami, "POST /join/{room}": h.join, "GET /sync": h.sync,
		"PUT /rooms/{room}/send/{type}/{txn}": h.send, "GET /rooms/{room}/state/{type}/": h.state, "GET /rooms/{room}/event/{id}": h.event,
	} {
		method, path, _ := strings.Cut(pattern, " ")
		endpoint, _, _ := strings.Cut(strings.TrimPrefix(path, "/rooms/{room}")[1:], "/")
		mux.Handle(method+" /_matrix/client/v3"+path, h.handler(endpoint, serve))
	}
	h.Server = httptest.NewServer(mux)
	t.Cleanup(h.Close)
	return h
}

func matrixError(code, text string) object { return object{"errcode": code, "error": text} }

func respond(status int, body any) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_ = json.NewEncoder(w).Encode(body)
	}
}

func refuse(status int, code, text string) http.HandlerFunc {
	return respond(status, matrixError(code, text))
}

func (h *homeserver) handler(endpoint string, serve func(*http.Request, []byte) (int, any)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		h.mu.Lock()
		defer h.mu.Unlock()
		h.requests[endpoint]++
		faults, room := h.faults[endpoint], r.PathValue("room")
		switch {
		case len(faults) > 0:
			h.faults[endpoint] = faults[1:]
			faults[0](w, r)
		case endpoint != "login" && h.device(r) == "":
			refuse(http.StatusUnauthorized, "M_UNKNOWN_TOKEN", "Unknown token "+r.Header.Get("Authorization"))(w, r)
		case endpoint != "join" && room != "" && h.membership(room) != "join":
			refuse(http.StatusForbidden, "M_FORBIDDEN", "User not in room")(w, r)
		default:
			respond(serve(r, body))(w, r)
		}
	}
}

func (h *homeserver) device(r *http.Request) string {
	for device, current := range h.devices {
		if r.Header.Get("Authorization") == "Bearer "+current {
			return device
		}
	}
	return ""
}

func (h *homeserver) latest(room, kind, key string) (storedEvent, bool) {
	for _, e := range slices.Backward(h.events) {
		if e.Room == room && e.Type == kind && e.StateKey != nil && *e.StateKey == key {
			return e, true
		}
	}
	return storedEvent{}, false
}

func (h *homeserver) membership(room string) string {
	var content struct{ Membership string }
	e, _ := h.latest(room, "m.room.member", bot)
	_ = json.Unmarshal(e.Content, &content)
	return content.Membership
}

func (h *homeserver) add(e storedEvent, content any) string {
	e.ID, e.Sent = fmt.Sprint("$e/", len(h.events)), cmp.Or(e.Sent, h.now().UnixMilli())
	e.Content, _ = json.Marshal(content)
	h.events = append(h.events, e)
	h.changed.Broadcast()
	return e.ID
}

func (h *homeserver) login(_ *http.Request, body []byte) (int, any) {
	var req struct {
		Type, Password string
		Identifier     struct{ Type, User string }
		Device         string `json:"device_id"`
	}
	if json.Unmarshal(body, &req) != nil || req.Type != "m.login.password" || req.Identifier.Type != "m.id.user" {
		return http.StatusBadRequest, matrixError("M_UNKNOWN", "Bad login type")
	}
	if req.Identifier.User != "gate" || req.Password != password {
		return http.StatusForbidden, matrixError("M_FORBIDDEN", "Wrong password "+req.Password)
	}
	device := cmp.Or(req.Device, fmt.Sprint("NEW", h.requests["login"]))
	h.devices[device] = fmt.Sprint("syt_session_", h.requests["login"])
	return http.StatusOK, object{"user_id": bot, "device_id": device, "access_token": h.devices[device]}
}

func (h *homeserver) whoami(*http.Request, []byte) (int, any) {
	return http.StatusOK, object{"user_id": bot}
}

func (h *homeserver) join(r *http.Request, _ []byte) (int, any) {
	room := strings.Replace(r.PathValue("room"), modsAlias, modsRoom, 1)
	membership := h.membership(room)
	switch {
	case room[0] == '#':
		return http.StatusNotFound, matrixError("M_NOT_FOUND", "Room alias not found")
	case membership == "invite":
		h.add(storedEvent{Room: room, Type: "m.room.member", Sender: bot, StateKey: new(bot)}, object{"membership": "join"})
	case membership != "join":
		return http.StatusForbidden, matrixError("M_FORBIDDEN", "You are not invited to this room")
	}
	return http.StatusOK, object{"room_id": room}
}

func (h *homeserver) send(r *http.Request, body []byte) (int, any) {
	const envelope = 2000
	transactionID := h.device(r) + r.URL.Path
	switch {
	case h.readOnly:
		return http.StatusForbidden, matrixError("M_FORBIDDEN", "user_level (0) < send_level (50)")
	case len(body) > 65536-envelope:
		return http.StatusRequestEntityTooLarge, matrixError("M_TOO_LARGE", "Event too large")
	case h.txns[transactionID] == "":
		h.txns[transactionID] = h.add(storedEvent{Room: r.PathValue("room"), Type: r.PathValue("type"), Sender: bot}, json.RawMessage(body))
	}
	return http.StatusOK, object{"event_id": h.txns[transactionID]}
}

func (h *homeserver) state(r *http.Request, _ []byte) (int, any) {
	e, ok := h.latest(r.PathValue("room"), r.PathValue("type"), "")
	switch {
	case !ok:
		return http.StatusNotFound, matrixError("M_NOT_FOUND", "Event not found")
	case r.FormValue("format") == "event":
		return http.StatusOK, e
	}
	return http.StatusOK, e.Content
}

func (h *homeserver) event(r *http.Request, _ []byte) (int, any) {
	for _, e := range h.events {
		if e.Room == r.PathValue("room") && e.ID == r.PathValue("id") {
			return http.StatusOK, e
		}
	}
	return http.StatusNotFound, matrixError("M_NOT_FOUND", "Event not found")
}

func (h *homeserver) sync(r *http.Request, _ []byte) (int, any) {
	since, err := strconv.Atoi(r.FormValue("since"))
	first := err != nil
	defer context.AfterFunc(r.Context(), func() { h.with(h.changed.Broadcast) })()
	for !first && since == len(h.events) && r.Context().Err() == nil {
		h.polling = since
		h.changed.Broadcast()
		h.changed.Wait()
	}
	h.polling = -1
	h.changed.Broadcast()
	invite, join, next := object{}, object{}, len(h.events)
	if first {
		next = cmp.Or(h.cachedSync, next)
	}
	for _, room := range []string{modsRoom, otherRoom} {
		member, _ := h.latest(room, "m.room.member", bot)
		changed := slices.ContainsFunc(h.events[since:], func(e storedEvent) bool { return e.ID == member.ID })
		timeline := h.events[since:next]
		if changed { // a room that was just joined comes with its history
			timeline = h.events[:next]
		}
		timeline = slices.DeleteFunc(slices.Clone(timeline), func(e storedEvent) bool { return e.Room != room })
		if membership := h.membership(room); membership == "join" {
			join[room] = object{"timeline": object{"events": timeline}}
		} else if membership == "invite" && changed {
			invite[room] = object{"invite_state": object{"events": []storedEvent{member}}}
		}
	}
	return http.StatusOK, object{"next_batch": strconv.Itoa(next), "rooms": object{"invite": invite, "join": join}}
}

func (h *homeserver) with(f func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	f()
}

func (h *homeserver) put(e storedEvent, content any) (id string) {
	e.Room, e.Type = cmp.Or(e.Room, modsRoom), cmp.Or(e.Type, "m.room.message")
	h.with(func() { id = h.add(e, content) })
	return id
}

func (h *homeserver) setState(kind string, content object) {
	h.put(storedEvent{Type: kind, Sender: mod, StateKey: new("")}, content)
}

func (h *homeserver) setMembership(room, membership string) {
	h.put(storedEvent{Room: room, Type: "m.room.member", Sender: mod, StateKey: new(bot)}, object{"membership": membership})
}

func (h *homeserver) fail(endpoint string, faults ...http.HandlerFunc) {
	h.with(func() { h.faults[endpoint] = faults })
}

func (h *homeserver) count(endpoint string) (n int) {
	h.with(func() { n = h.requests[endpoint] })
	return n
}

// posted returns the contents of the bot's messages.
func (h *homeserver) posted() (contents []string) {
	h.with(func() {
		for _, e := range h.events {
			if e.Sender == bot && e.Type == "m.room.message" {
				contents = append(contents, string(e.Content))
			}
		}
	})
	return contents
}

// settle waits until the listener has dealt with every event, and waits for more.
func (h *homeserver) settle(t *testing.T) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	defer cancel()
	defer context.AfterFunc(ctx, func() { h.with(h.changed.Broadcast) })()
	h.with(func() {
		for h.polling != len(h.events) && ctx.Err() == nil {
			h.changed.Wait()
		}
	})
	if ctx.Err() != nil {
		t.Fatal("the listener does not catch up")
	}
}
