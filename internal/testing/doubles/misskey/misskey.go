// Package misskey holds the doubles of Misskey and Sharkey. Start with server.routes.
//
// A World's ids are padded with zeros, so that they sort by age as Misskey's do. A real server gives
// no uri for a local user or note. The doubles give one if the World's URL differs from the one that
// the server would build from the id.
package misskey

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"fedigate/internal/testing/doubles"
)

// Doubles returns the doubles of Misskey and of Sharkey.
func Doubles() []doubles.Double {
	double := func(driver, version string) doubles.Double {
		return doubles.Double{Driver: driver, Serve: func(w *doubles.World, _ string) (http.Handler, error) {
			s := &server{w: w, software: strings.ToLower(driver), version: version, calls: map[caller][]time.Time{}}
			s.endpoints = s.routes()
			return s, nil
		}}
	}
	return []doubles.Double{double("Misskey", "2026.5.1"), double("Sharkey", "2024.11.2")}
}

type server struct {
	w                 *doubles.World
	software, version string
	endpoints         map[string]endpoint
	calls             map[caller][]time.Time
	log               []logEntry
	// emptied lists the remote accounts that were deleted.
	emptied []*doubles.Account
}

type caller struct {
	me       *doubles.Account
	endpoint string
}

type endpoint struct {
	serve func(request) reply
	// params names its parameters. Those that end in "!" are required.
	params string
	writes bool
	// Its limit is max calls in any period, with gap between two of them.
	max         int
	period, gap time.Duration
}

func (s *server) routes() map[string]endpoint {
	const paged = " limit sinceId untilId"
	all := map[string]endpoint{
		"i":                  {serve: s.showSelf},
		"ap/show":            {serve: s.apShow, params: "uri!", max: 30, period: time.Hour},
		"users/show":         {serve: s.showUser, params: "userId userIds username host"},
		"users/followers":    {serve: s.followers, params: "userId username host" + paged},
		"users/notes":        {serve: s.userNotes, params: "userId! withReplies withRenotes withChannelNotes" + paged},
		"users/report-abuse": {serve: s.report, params: "userId! comment!", writes: true},
		"notes":              {serve: s.publicNotes, params: "local" + paged},
		"notes/children":     {serve: s.children, params: "noteId!" + paged},
		"notes/show":         {serve: s.showNote, params: "noteId!"},
		"notes/delete": {
			serve:  s.deleteNote,
			params: "noteId!",
			writes: true,
			max:    300,
			period: time.Hour,
			gap:    time.Second,
		},
		"notes/create": {
			serve:  s.createNote,
			params: "text! cw localOnly replyId visibility visibleUserIds noExtractMentions noExtractHashtags",
			writes: true, max: 300, period: time.Hour,
		},
		"admin/show-users":                {serve: s.showUsers, params: "origin username hostname state sort offset limit"},
		"admin/show-user":                 {serve: s.withUser(s.showPrivate), params: "userId!"},
		"admin/suspend-user":              {serve: s.withUser(s.suspend), params: "userId!", writes: true},
		"admin/unsuspend-user":            {serve: s.withUser(s.unsuspend), params: "userId!", writes: true},
		"admin/delete-account":            {serve: s.withUser(s.deleteAccount), params: "userId!", writes: true},
		"admin/update-user-note":          {serve: s.withUser(updateNote), params: "userId! text!", writes: true},
		"admin/roles/show":                {serve: s.showRole, params: "roleId!"},
		"admin/roles/assign":              {serve: s.assign(true), params: "userId! roleId!", writes: true},
		"admin/roles/unassign":            {serve: s.assign(false), params: "userId! roleId!", writes: true},
		"admin/abuse-user-reports":        {serve: s.reports, params: "state" + paged},
		"admin/resolve-abuse-user-report": {serve: s.resolve, params: "reportId!", writes: true},
		"admin/show-moderation-logs":      {serve: s.showLog, params: "type" + paged},
		"admin/meta":                      {serve: s.meta},
		"admin/update-meta": {
			serve:  s.updateMeta,
			params: "blockedHosts silencedHosts federationHosts",
			writes: true,
		},
	}

	if s.software == "sharkey" {
		all["ap/show"] = endpoint{serve: s.apShow, params: "uri!", max: 30, period: time.Minute}
		all["admin/approve-user"] = endpoint{serve: s.withUser(approve), params: "userId!", writes: true}
		all["admin/decline-user"] = endpoint{serve: s.withUser(decline), params: "userId!", writes: true}
		all["admin/silence-user"] = endpoint{serve: s.withUser(silence), params: "userId!", writes: true}
		all["admin/unsilence-user"] = endpoint{serve: s.withUser(unsilence), params: "userId!", writes: true}
	}
	return all
}

type request struct {
	me *doubles.Account

	UserID, NoteID, RoleID, ReportID, ReplyID, UntilID string
	URI, Username, Host, Hostname, Origin, State, Type string
	Text, Comment, Visibility, CW, SinceID, Sort       string
	Limit, Offset                                      int
	WithReplies, LocalOnly, NoExtractMentions, Local   bool
	UserIDs, FederationHosts                           []string
	VisibleUserIDs, BlockedHosts, SilencedHosts        []string
}

type object map[string]any

// reply has status 204 if it is zero.
type reply struct {
	status int
	body   any
}

func ok(body any) reply { return reply{http.StatusOK, body} }

func fail(status int, code string) reply {
	return reply{
		status,
		object{"error": object{"code": code, "message": strings.ToLower(strings.ReplaceAll(code, "_", " "))}},
	}
}

// internalError is the answer when an endpoint throws a plain Error.
func internalError() reply { return fail(http.StatusInternalServerError, "INTERNAL_ERROR") }

func (s *server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.w.Lock()
	defer s.w.Unlock()
	answer := s.answer(w.Header(), r)
	if answer.status == 0 {
		w.WriteHeader(http.StatusNoContent)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(answer.status)
	_ = json.NewEncoder(w).Encode(answer.body) // the client may have gone
}

func (s *server) answer(header http.Header, r *http.Request) reply {
	switch r.URL.Path {
	case "/.well-known/nodeinfo":
		return ok(object{
			"links": []object{{"rel": "http://nodeinfo.diaspora.software/ns/schema/2.1", "href": home + "/nodeinfo/2.1"}},
		})
	case "/nodeinfo/2.1":
		return ok(object{
			"version":   "2.1",
			"software":  object{"name": s.software, "version": s.version},
			"protocols": []string{"activitypub"},
		})
	}

	name := strings.TrimPrefix(r.URL.Path, "/api/")
	e, found := s.endpoints[name]
	if !found || r.Method != http.MethodPost {
		return fail(http.StatusNotFound, "UNKNOWN_API_ENDPOINT")
	}

	users := map[string]*doubles.Account{"Bearer " + doubles.BotToken: s.w.Bot, "Bearer " + doubles.HumanToken: s.w.Human}
	me := users[r.Header.Get("Authorization")]
	switch {
	case me == nil:
		return fail(http.StatusUnauthorized, "AUTHENTICATION_FAILED")
	case strings.HasPrefix(name, "admin/") && !me.Admin:
		return fail(http.StatusForbidden, "ROLE_PERMISSION_DENIED")
	}

	if wait := s.throttle(caller{me, name}, e); wait > 0 {
		s.w.Refused = append(s.w.Refused, "POST "+r.URL.Path)
		header.Set("Retry-After", strconv.Itoa(int(math.Ceil(wait.Seconds()))))
		return fail(http.StatusTooManyRequests, "RATE_LIMIT_EXCEEDED")
	}

	req := request{me: me, Limit: 10}
	if err := req.read(r.Body, strings.Fields(e.params)); err != nil {
		s.w.Faults = append(s.w.Faults, name+": "+err.Error())
		return fail(http.StatusBadRequest, "INVALID_PARAM")
	}

	answer := e.serve(req)
	if e.writes && answer.status < http.StatusBadRequest {
		s.w.Writes = append(s.w.Writes, "POST "+r.URL.Path)
	}
	return answer
}

// read decodes a request's body. It is stricter than a real server, which ignores unknown parameters.
func (r *request) read(body io.Reader, params []string) error {
	raw, err := io.ReadAll(body)
	if err != nil {
		return err
	}

	var given map[string]json.RawMessage
	if err := json.Unmarshal(raw, &given); err != nil {
		return err
	}

	for _, param := range params {
		name, required := strings.CutSuffix(param, "!")
		if required && given[name] == nil {
			return fmt.Errorf("%s is missing", name)
		}
		delete(given, name)
	}
	if len(given) > 0 {
		return fmt.Errorf("unknown parameters: %s", given)
	}

	if err := json.Unmarshal(raw, r); err != nil {
		return err
	}
	if r.Limit < 1 || r.Limit > 100 || len([]rune(r.Comment)) > 2048 {
		return fmt.Errorf("limit %d, or the comment, is out of range", r.Limit)
	}
	return nil
}

const home = "https://" + doubles.Domain

func id(n int) string { return fmt.Sprintf("%010d", n) }

// timestamp formats a time as JavaScript does, but to the nanosecond, because a test creates many
// records in one millisecond.
func timestamp(t time.Time) any {
	if t.IsZero() {
		return nil
	}
	return t.UTC().Format(time.RFC3339Nano)
}

// page returns the records between sinceId and untilId. It starts at the newest, or with only sinceId
// at the oldest (core/QueryService.ts). all is sorted oldest first.
func page(r request, all []object) reply {
	if r.SinceID == "" || r.UntilID != "" {
		slices.Reverse(all)
	}
	out := []object{}
	for _, o := range all {
		at := fmt.Sprint(o["id"])
		if len(out) < r.Limit && at > r.SinceID && (r.UntilID == "" || at < r.UntilID) {
			out = append(out, o)
		}
	}
	return ok(out)
}
