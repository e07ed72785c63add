// Package lemmy serves a doubles.World as Lemmy 0.18.5, 0.19.20 and 1.0.0-beta.1 do, and as PieFed 1.6
// does. Start with Server.table, which lists the routes.
//
// A change that a test makes to the World appears in the mod log as an action of World.Human.
package lemmy

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"time"

	"fedigate/internal/testing/doubles"
)

type dialect int

const (
	v018 dialect = iota
	v019
	v1
	piefed
)

// Bucket is a rate limit.
type Bucket int

// The rate limits. Search covers resolving on Lemmy 1.0.
const (
	General Bucket = iota
	Comments
	Search
	Logins
	Posts
)

// Server is the handler that a Double's Serve returns. Hold the World's lock to use
// its fields.
type Server struct {
	// Private refuses anonymous reads, on Lemmy.
	Private bool
	// NoFederation omits the blocklist, before Lemmy 1.0. Allowlist makes Lemmy 1.0 refuse blocks.
	NoFederation, Allowlist bool
	// Visibility is the community's, as the server spells it. "" omits the field.
	Visibility string
	// Moderates gives the id of a community that an account moderates.
	Moderates map[*doubles.Account]string
	// Left counts down the requests that a bucket still allows, as if other clients had used the rest.
	Left map[Bucket]int
	// Sessions holds the tokens that logins gave out. Clear it to end them.
	Sessions map[string]*doubles.Account
	// LoginTries counts logins, good and bad.
	LoginTries int
	// Unlisted holds the items that the bot's languages, blocks or other settings keep
	// out of lists, or that are in a hidden community.
	Unlisted map[*doubles.Item]bool
	// HidesNSFW and Languages are the bot's own settings. Without Languages, it is shown all.
	HidesNSFW bool
	Languages []int
	// TimeRange is how far back Lemmy 1.0's lists go by the site's default. Zero is no limit.
	TimeRange time.Duration
	// Unverified holds the accounts whose e-mail address is yet to be confirmed.
	Unverified map[*doubles.Account]bool
	// MaxPage is the last numbered page of Lemmy 0.19: 100, but 10 in 0.19.14.
	MaxPage int
	// Early makes the server answer about sign-ups as Lemmy 0.19.3 does.
	Early bool
	// ProxyImages makes posts link to their images through the proxy, as Lemmy does a moment after
	// posting.
	ProxyImages bool
	// NoModlog makes it PieFed before 1.6.10.
	NoModlog bool
	// NSFW marks posts on PieFed, and Polls gives them a poll's choices.
	NSFW  map[*doubles.Item]bool
	Polls map[*doubles.Item][]string

	w       *doubles.World
	dialect dialect
	spec    *doubles.Spec
	routes  map[string]route
	log     []entry
	// logged is the newest entry about each thing.
	logged map[subject]entry
	// restored counts the World's Restorations that are in the log.
	restored int
	cache    map[*doubles.Account]cachedAccount
	limiter  limiter
}

// Doubles returns a double for each driver.
func Doubles() []doubles.Double {
	var all []doubles.Double
	for d, name := range []string{"Lemmy 0.18", "Lemmy 0.19", "Lemmy 1.0", "PieFed"} {
		contracts := &contracts{dialect: dialect(d)}
		all = append(all, doubles.Double{Driver: name, Serve: func(w *doubles.World, specs string) (http.Handler, error) {
			spec, err := contracts.load(specs)
			s := &Server{
				Moderates:  map[*doubles.Account]string{},
				Left:       map[Bucket]int{},
				Sessions:   map[string]*doubles.Account{},
				Unlisted:   map[*doubles.Item]bool{},
				Unverified: map[*doubles.Account]bool{},
				MaxPage:    100,
				NSFW:       map[*doubles.Item]bool{},
				Polls:      map[*doubles.Item][]string{},
				cache:      map[*doubles.Account]cachedAccount{},
				w:          w,
				dialect:    dialect(d),
				spec:       spec,
				logged:     map[subject]entry{},
				limiter:    limiter{buckets: map[Bucket]*tokens{}, windows: map[string]*doubles.Window{}},
			}
			s.routes = s.table()
			return s, err
		}})
	}

	all[v019].Hook = hook
	return all
}

// object is a JSON object.
type object = map[string]any

// pick returns the argument for the server's dialect, in the order Lemmy 0.18, 0.19, 1.0, PieFed.
func (s *Server) pick(all ...string) string { return all[s.dialect] }

// enumValue spells a value of an enumeration. Lemmy 1.0 has those in lower case.
func (s *Server) enumValue(value string) string {
	return s.pick(value, value, strings.ToLower(value), value)
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.w.Lock()
	defer s.w.Unlock()
	a := s.answer(w.Header(), r)
	if text, plain := a.body.(string); plain {
		w.Header().Set("Content-Type", "text/plain")
		w.WriteHeader(a.status)
		fmt.Fprint(w, text)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(a.status)
	_ = json.NewEncoder(w).Encode(a.body) // the client may have gone
}

// answer has a body of JSON, or of plain text if that is a string.
type answer struct {
	status int
	body   any
}

func ok(body object) answer { return answer{http.StatusOK, body} }

func noRoute() answer { return answer{http.StatusNotFound, ""} }

func (s *Server) refuse(code string) answer {
	if s.dialect == piefed {
		return answer{
			http.StatusBadRequest, object{"code": http.StatusBadRequest, "message": code, "status": "Bad Request"},
		}
	}
	status := http.StatusBadRequest
	if code == "not_found" {
		status = http.StatusNotFound
	} else if code == "incorrect_login" && s.dialect != v018 {
		status = http.StatusUnauthorized
	}
	return answer{status, object{"error": code}}
}

// malformed is the answer to a request that does not deserialise.
func (s *Server) malformed(why string) answer {
	switch s.dialect {
	case v018:
		return answer{http.StatusBadRequest, why}
	case piefed:
		return answer{
			http.StatusBadRequest,
			object{"code": http.StatusBadRequest, "message": "Validation failed", "status": why},
		}
	default:
		return answer{http.StatusBadRequest, object{"error": "unknown", "message": why}}
	}
}

func (s *Server) noSuch(kind string) answer {
	if s.dialect == v018 {
		return answer{http.StatusNotFound, "Record not found"}
	}
	return s.refuse(s.pick("", "couldnt_find_"+kind, "not_found", "No row was found when one was required"))
}

func (s *Server) answer(h http.Header, r *http.Request) answer {
	switch r.URL.Path {
	case "/.well-known/nodeinfo":
		return ok(object{
			"links": []object{
				{
					"rel":  "http://nodeinfo.diaspora.software/ns/schema/2.0",
					"href": "https://" + doubles.Domain + "/nodeinfo/2.0.json",
				},
			},
		})
	case "/nodeinfo/2.0.json":
		software := object{"name": s.pick("lemmy", "lemmy", "lemmy", "piefed"), "version": s.version()}
		return ok(object{
			"version":           "2.0",
			"software":          software,
			"protocols":         []string{"activitypub"},
			"openRegistrations": true,
		})
	}

	path, inAPI := strings.CutPrefix(r.URL.Path, s.pick("/api/v3", "/api/v3", "/api/v4", "/api/alpha"))
	route, found := s.routes[r.Method+" "+path]
	if !inAPI || !found {
		return noRoute()
	}
	if s.spec != nil {
		if err := s.spec.Check(r); err != nil {
			s.w.Faults = append(s.w.Faults, err.Error())
		}
	}

	if refusal, over := s.overLimit(h, r.Method+" "+path, route.bucket); over {
		return refusal
	}
	if left, limited := s.Left[route.bucket]; limited {
		if left == 0 {
			return s.throttle(h)
		}
		s.Left[route.bucket]--
	}

	c, err := s.parse(r, route)
	if err != nil {
		return s.malformed(err.Error())
	}

	if refusal, refused := s.authorize(c, r, route); refused {
		return refusal
	}
	if s.dialect == piefed {
		s.eraseRemoved()
	}

	s.catchUp()
	a := route.handle(c)
	if a.status == http.StatusOK && r.Method != http.MethodGet && route.bucket != Logins {
		s.w.Writes = append(s.w.Writes, r.Method+" "+r.URL.Path)
	}
	return a
}

func (s *Server) version() string { return s.pick("0.18.5", "0.19.20", "1.0.0-beta.1", "1.6.27") }

func (s *Server) throttle(h http.Header) answer {
	switch s.dialect {
	case v1:
		h.Set("Retry-After", "42")
		return answer{http.StatusTooManyRequests, object{"error": "too_many_requests"}}
	case piefed:
		return answer{
			http.StatusTooManyRequests,
			object{"code": http.StatusTooManyRequests, "message": "429 Too Many Requests", "status": "Bad Request"},
		}
	default:
		return s.refuse("rate_limit_error")
	}
}

// authorize sets c.user. On a route that is open to all, Lemmy treats a bad token as no token.
func (s *Server) authorize(c *call, r *http.Request, route route) (refusal answer, refused bool) {
	token := strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer ")
	if s.dialect == v018 {
		token = c.text("auth")
	}

	c.user = s.Sessions[token]
	switch token {
	case doubles.BotToken:
		c.user = s.w.Bot
	case doubles.HumanToken:
		c.user = s.w.Human
	}

	switch {
	case route.bucket == Logins:
	case c.user == nil && s.dialect == piefed && token != "":
		return s.refuse("incorrect_login - problem decoding bearer token"), true
	case c.user == nil && route.access >= member:
		return s.refuse(s.pick("not_logged_in", "incorrect_login", "incorrect_login", "incorrect_login")), true
	case c.user == nil && route.access == visitor && s.Private && s.dialect != piefed:
		return s.refuse("instance_is_private"), true
	case route.access == admin && !c.user.Admin:
		return s.refuse(s.pick("not_an_admin", "not_an_admin", "not_an_admin", "Does not have permission")), true
	}
	return answer{}, false
}

func (s *Server) login(c *call) answer {
	s.LoginTries++
	known := c.text("username_or_email")+c.text("username") == doubles.BotName
	if !known && s.dialect == v018 {
		return answer{http.StatusNotFound, object{"error": "couldnt_find_that_username_or_email"}}
	}
	if !known || c.text("password") != doubles.BotPassword {
		return s.refuse("incorrect_login")
	}
	token := fmt.Sprint("session-", s.LoginTries)
	s.Sessions[token] = s.w.Bot
	return ok(object{"jwt": token})
}
