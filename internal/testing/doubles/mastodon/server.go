// Package mastodon has the test doubles of Mastodon 4.6, GoToSocial 0.20 and Akkoma 3.16, which share
// a client API and differ in their admin APIs. Start with Doubles, and follow the route methods.
package mastodon

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"fedigate/internal/testing/doubles"
)

// software is a NodeInfo name.
type software string

const (
	mastodon   software = "mastodon"
	goToSocial software = "gotosocial"
	akkoma     software = "akkoma"

	origin = "https://" + doubles.Domain
)

// Doubles returns a double of each of the three servers.
func Doubles() []doubles.Double {
	return []doubles.Double{
		{Driver: "Mastodon", Hook: mastodonHook, Serve: func(w *doubles.World, _ string) (http.Handler, error) {
			s := newServer(w, mastodon, "4.6.0")
			s.routeMastodon()
			return s, nil
		}},
		{Driver: "GoToSocial", Serve: func(w *doubles.World, specs string) (_ http.Handler, err error) {
			s := newServer(w, goToSocial, "0.20.0+git-57cb4fe")
			s.routeGoToSocial()
			if specs != "" {
				s.spec, err = goToSocialSpec(specs)
			}
			return s, err
		}},
		{Driver: "Akkoma", Serve: func(w *doubles.World, _ string) (http.Handler, error) {
			s := newServer(w, akkoma, "3.16.0")
			s.routeAkkoma()
			return s, nil
		}},
	}
}

type server struct {
	*doubles.World
	software software
	mux      *http.ServeMux
	spec     *doubles.Spec
	limits   []*limit

	// This state has no field in a World.
	posted     map[string]*doubles.Item // by author and idempotency key
	resolvedBy map[*doubles.Report]*doubles.Account
	sandboxed  map[*doubles.Account]bool
	mrfOptions []tuple // all options except the lists in World.Blocks and World.Allowed
}

type object = map[string]any

// request is an authenticated call. Its body has the members of every route.
type request struct {
	*http.Request
	user   *doubles.Account
	header http.Header
	body   struct {
		Type, Text, Comment, Status, Visibility, Domain, Severity string

		AccountID       string   `json:"account_id"`
		StatusIDs       []string `json:"status_ids"`
		Parent          string   `json:"in_reply_to_id"`
		AllowedMentions []string `json:"allowed_mentions"`
		PrivateComment  string   `json:"private_comment"`
		Warning         string   `json:"spoiler_text"`
		LocalOnly       bool     `json:"local_only"`
		Forward         bool
		Notify          *bool `json:"send_email_notification"`

		To, Nicknames, Tags []string
		Reports             []struct{ ID, State string }
		Configs             []struct {
			Group, Key string
			Value      []tuple
		}
	}
}

type answer struct {
	status int
	body   any
}

func ok(body any) answer                     { return answer{http.StatusOK, body} }
func fail(status int, message string) answer { return answer{status, object{"error": message}} }
func notFound() answer                       { return fail(http.StatusNotFound, "Record not found") }
func forbidden() answer                      { return fail(http.StatusForbidden, "This action is not allowed") }
func invalid(why string) answer              { return fail(http.StatusUnprocessableEntity, why) }

func (a answer) write(w http.ResponseWriter) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(a.status)
	if a.body != nil {
		_ = json.NewEncoder(w).Encode(a.body) // the client may have gone
	}
}

func newServer(w *doubles.World, name software, version string) *server {
	s := &server{
		World: w, software: name, mux: http.NewServeMux(), posted: map[string]*doubles.Item{},
		resolvedBy: map[*doubles.Report]*doubles.Account{}, sandboxed: map[*doubles.Account]bool{}, limits: limits(name),
	}

	for pattern, a := range map[string]answer{
		"/": fail(http.StatusNotFound, "Not Found"),
		"GET /.well-known/nodeinfo": ok(object{
			"links": []object{{"rel": "http://nodeinfo.diaspora.software/ns/schema/2.0", "href": origin + "/nodeinfo/2.0"}},
		}),
		"GET /nodeinfo/2.0": ok(object{
			"version": "2.0", "software": object{"name": name, "version": version}, "protocols": []string{"activitypub"},
			"openRegistrations": false, "usage": object{"users": object{"total": 2}}, "metadata": object{},
		}),
	} {
		s.mux.HandleFunc(pattern, func(w http.ResponseWriter, _ *http.Request) { a.write(w) })
	}

	s.routeClient()
	return s
}

func (s *server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.Lock()
	defer s.Unlock()
	if s.spec != nil && strings.HasPrefix(r.URL.Path, "/api/") {
		if err := s.spec.Check(r); err != nil {
			s.Faults = append(s.Faults, err.Error())
		}
	}
	if !s.overLimit(w, r) {
		s.mux.ServeHTTP(w, r)
	}
}

func (s *server) route(pattern string, handle func(*request) answer) {
	s.mux.HandleFunc(pattern, func(w http.ResponseWriter, raw *http.Request) {
		r := &request{Request: raw, header: w.Header()}
		a := s.serve(r, handle)
		if r.Method != http.MethodGet && a.status < http.StatusMultipleChoices {
			s.Writes = append(s.Writes, r.Method+" "+r.URL.Path)
		}
		a.write(w)
	})
}

func (s *server) serve(r *request, handle func(*request) answer) answer {
	users := map[string]*doubles.Account{"Bearer " + doubles.BotToken: s.Bot, "Bearer " + doubles.HumanToken: s.Human}
	r.user = users[r.Header.Get("Authorization")]
	switch {
	case r.Header.Get("Authorization") == "" && s.software == mastodon && strings.HasSuffix(r.URL.Path, "/context"):
	case r.user == nil && s.software == akkoma:
		return fail(http.StatusForbidden, "Invalid credentials.")
	case r.user == nil:
		return fail(http.StatusUnauthorized, "The access token is invalid")
	case strings.Contains(r.URL.Path, "/admin/") && !r.user.Admin:
		return forbidden()
	case r.ContentLength != 0 && json.NewDecoder(r.Body).Decode(&r.body) != nil:
		return fail(http.StatusBadRequest, "Error parsing the request's body")
	}
	return handle(r)
}

// window returns up to limit records, newest first: those right after min_id, or else the newest, even
// with since_id.
func window[T any](r *request, all []*T, id func(*T) int, limit int) []*T {
	query := r.URL.Query()
	before, _ := strconv.Atoi(query.Get("max_id"))
	after, _ := strconv.Atoi(cmp.Or(query.Get("min_id"), query.Get("since_id")))
	all = filter(all, func(record *T) bool { return id(record) > after && (before == 0 || id(record) < before) })
	slices.SortFunc(all, func(a, b *T) int { return id(b) - id(a) })
	if query.Get("min_id") != "" {
		return all[max(len(all)-limit, 0):]
	}
	return all[:min(len(all), limit)]
}

// page serves records with a Link header.
func page[T any](
	s *server, r *request, all []*T, id func(*T) int, defaultCount, maxCount int, show func(*T) object,
) answer {
	query := r.URL.Query()
	limit, _ := strconv.Atoi(query.Get("limit"))
	limit = min(cmp.Or(limit, defaultCount), maxCount)
	query.Del("min_id")
	shown := []object{}
	for _, record := range window(r, all, id, limit) {
		shown = append(shown, show(record))
		query.Set("max_id", strconv.Itoa(id(record)))
	}

	// Mastodon alone leaves the link out after a short page.
	if len(shown) == limit || len(shown) > 0 && s.software != mastodon {
		r.header.Set("Link",
			fmt.Sprintf(`<%s%s?%s>; rel="next", <%[1]s%[2]s?min_id=%[4]s>; rel="prev"`,
				origin, r.URL.Path, query.Encode(), shown[0]["id"]))
	}
	return ok(shown)
}

func timestamp(t time.Time) string { return t.UTC().Format("2006-01-02T15:04:05.000Z") }

func filter[T any](all []*T, keep func(*T) bool) []*T {
	return slices.DeleteFunc(slices.Clone(all), func(record *T) bool { return !keep(record) })
}
