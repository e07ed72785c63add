package writes

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/base/lookup"
	"fedigate/internal/base/span"
	"fedigate/internal/base/writehook"
	"fedigate/internal/web/api"
)

const (
	// callerTTL is how soon a logout or a change of role is noticed.
	callerTTL      = time.Minute
	maxCredentials = 4
	// maxAnswerBytes leaves room for Lemmy's list of the communities that a user follows.
	maxAnswerBytes = 8 << 20
)

// login says how a server learns who is calling. Every server takes the Authorization header.
type login struct {
	// path describes the caller, in an answer that read understands. isPost is set if it needs a POST.
	path   string
	isPost bool
	read   func(answer []byte, host string) (Caller, error)
	// params names the fields that can hold a token. It is sent to path as a Bearer token, or in tokenInQuery.
	params, tokenInQuery string
	takesCookie          bool
	// appPath checks the token of an app, on servers whose API needs one for a sign-up.
	appPath string
	// sessionPage is a web page that redirects everyone who is not logged in.
	sessionPage string
	// personPath describes an account by its name. It is set if sessionPage gives that name.
	personPath string
}

// Standing says what the server makes of a request's credentials. A later one says more than an earlier one.
type Standing uint8

// The values of Standing.
const (
	// Refused means that the server will refuse the request, because it has no valid credentials.
	Refused Standing = iota
	// Unchecked means that the server gave no clear answer in time.
	Unchecked
	// Anonymous means that the server takes the request without naming an account: it is a sign-up,
	// or its token may only write.
	Anonymous
	// Named means that the Caller's Person is known.
	Named
)

// Caller is whoever sent a request.
type Caller struct {
	Standing Standing
	backend.Person
	defaultVisibility        string
	isOnlyCommunityModerator bool
}

// IsExempt reports whether the caller's requests pass unjudged, as those of staff do. Anyone can
// found a community and so become its moderator, so that counts only for an account of some age.
func (c Caller) IsExempt(now time.Time) bool {
	const minModeratorAge = 30 * span.Day
	if c.isOnlyCommunityModerator && !c.Created.IsZero() {
		return now.Sub(c.Created) >= minModeratorAge
	}
	return c.Staff
}

// credential is one header, or one token from a field.
type credential struct{ header, value string }

// Callers asks the server who its callers are. It keeps the answers under a hash of the credentials.
type Callers struct {
	upstream *api.Client
	domain   string
	cache    *lookup.Cache[Caller]
}

// NewCallers returns a Callers for the server that has a domain. Close it to end its look-ups.
func NewCallers(upstream *api.Client, domain string) *Callers {
	return &Callers{upstream: upstream, domain: domain, cache: lookup.New(lookup.Options[Caller]{
		Now: upstream.Now, MaxBytes: 8 << 20, MaxLoads: 256, Timeout: 15 * time.Second,
		Size: func(c Caller) int { return 500 + len(c.Bio) },
	})}
}

// Close ends the look-ups under way.
func (c *Callers) Close() { c.cache.Close() }

// Identify returns who sent a request. Each of its credentials is tried, because otherwise a wrong one
// beside the right one would make a request look as if the server would refuse it.
func (c *Callers) Identify(ctx context.Context, r *writehook.Request, w *Write) Caller {
	call := w.call
	if call.kind == inspect.KindSignup && (call.isPage || call.server.login.appPath == "") {
		return Caller{Standing: Anonymous}
	}

	var best Caller
	for i, cred := range credentialsOf(r.Header, w) {
		if i == maxCredentials {
			return Caller{Standing: max(best.Standing, Unchecked)}
		}
		caller := c.cached(ctx, query{call: call, credential: cred, client: r.Client})
		if caller.Standing == Named {
			return caller
		}
		if caller.Standing > best.Standing {
			best = caller
		}
	}
	return best
}

func credentialsOf(h writehook.Header, w *Write) (all []credential) {
	if !w.call.isPage {
		for _, value := range h.Values("Authorization") {
			all = append(all, credential{"Authorization", value})
		}
		for _, value := range w.values[token] {
			all = append(all, credential{value: value})
		}
	}

	cookies := h.Values("Cookie")
	if len(cookies) > 0 && (w.call.isPage || w.call.server.login.takesCookie) {
		// Servers either join several Cookie fields, or read only one of them.
		all = append(all, credential{"Cookie", strings.Join(cookies, "; ")})
		for _, value := range cookies {
			all = append(all, credential{"Cookie", value})
		}
	}
	return slices.Compact(all)
}

// query is one question to the server.
type query struct {
	call *Call
	credential
	client netip.Addr
}

func (c *Callers) cached(ctx context.Context, q query) Caller {
	isSignup := q.call.kind == inspect.KindSignup
	key := sha256.Sum256(fmt.Appendf(nil, "%t %t %q %q", isSignup, q.call.isPage, q.header, q.value))
	caller, err := c.cache.Get(ctx, string(key[:]), func(ctx context.Context) (Caller, time.Duration, error) {
		caller := c.ask(ctx, q)
		if caller.Standing < Anonymous { // the credential may be valid a moment later
			return caller, 0, nil
		}
		return caller, callerTTL, nil
	})
	if err != nil {
		return Caller{Standing: Unchecked}
	}
	return caller
}

var (
	// PieFed answers a wrong token with 400, and Misskey a suspended account with 403.
	refusedLogin = regexp.MustCompile(`incorrect_login|not_logged_in|YOUR_ACCOUNT_SUSPENDED`)
	missingScope = regexp.MustCompile(`(?i)scope|permission`)
	loginPage    = regexp.MustCompile(`/auth/(login|sign_in)`)
	// PieFed's menu links to the form for the user's own profile.
	ownProfileLink = regexp.MustCompile(`href="/u/([^/"]+)/profile"`)
)

func (c *Callers) ask(ctx context.Context, q query) Caller {
	l := &q.call.server.login
	path := l.path
	switch {
	case q.call.isPage:
		path = l.sessionPage
	case q.call.kind == inspect.KindSignup:
		path = l.appPath
	}

	a, err := c.send(ctx, q, path)
	switch {
	case err != nil:
		return Caller{Standing: Unchecked}
	case a.status == http.StatusOK && q.call.isPage:
		return c.ownerOfPage(ctx, q, a.body)
	case a.status == http.StatusOK && path == l.appPath:
		return Caller{Standing: Anonymous}
	case a.status == http.StatusOK:
		caller, err := l.read(a.body, c.domain)
		if err != nil {
			return Caller{Standing: Unchecked}
		}
		return caller
	case a.status == http.StatusUnauthorized, refusedLogin.Match(a.body), loginPage.MatchString(a.location):
		return Caller{Standing: Refused}
	case a.status == http.StatusForbidden && missingScope.Match(a.body):
		return Caller{Standing: Anonymous}
	}
	return Caller{Standing: Unchecked}
}

// ownerOfPage names the user to whom a page was shown. Users can put text of their own on that page,
// so the name counts only if the page gives no other.
func (c *Callers) ownerOfPage(ctx context.Context, q query, page []byte) Caller {
	var names []string
	for _, m := range ownProfileLink.FindAllSubmatch(page, -1) {
		names = append(names, string(m[1]))
	}
	personPath := q.call.server.login.personPath
	if personPath == "" || len(slices.Compact(names)) != 1 {
		return Caller{Standing: Anonymous}
	}

	q.credential = credential{}
	a, err := c.send(ctx, q, personPath+"?limit=1&username="+url.QueryEscape(names[0]))
	if err != nil || a.status != http.StatusOK {
		return Caller{Standing: Anonymous}
	}
	caller, err := readLemmyCaller(a.body, c.domain)
	if err != nil || !strings.EqualFold(caller.Name, names[0]) {
		return Caller{Standing: Anonymous}
	}
	return caller
}

type reply struct {
	status   int
	location string
	body     []byte
}

// errNoAnswer takes the place of the HTTP client's errors, which may quote a credential.
var errNoAnswer = errors.New("the server did not answer")

// send makes one request with the query's credential. It follows no redirect.
func (c *Callers) send(ctx context.Context, q query, path string) (reply, error) {
	l := &q.call.server.login
	method, content := http.MethodGet, ""
	if l.isPost {
		method, content = http.MethodPost, "{}"
	}
	req, err := http.NewRequestWithContext(ctx, method, c.upstream.Base+path, strings.NewReader(content))
	if err != nil {
		return reply{}, errNoAnswer
	}

	req.Host = c.upstream.Host
	maps.Copy(req.Header, c.upstream.Header)
	req.Header.Set("Accept", "application/json")
	if q.call.isPage && q.value != "" {
		req.Header.Set("Accept", "text/html")
	}
	if l.isPost {
		req.Header.Set("Content-Type", "application/json")
	}
	// Servers limit requests by address, and show users where their sessions were last used.
	if q.client.IsValid() {
		req.Header.Set("X-Forwarded-For", q.client.String())
		req.Header.Set("X-Real-IP", q.client.String())
	}
	switch {
	case q.header != "":
		req.Header.Set(q.header, q.value)
	case l.tokenInQuery != "":
		req.URL.RawQuery = url.Values{l.tokenInQuery: {q.value}}.Encode()
	case q.value != "":
		req.Header.Set("Authorization", "Bearer "+q.value)
	}

	resp, err := c.upstream.Transport.RoundTrip(req)
	if err != nil {
		return reply{}, errNoAnswer
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxAnswerBytes))
	if err != nil {
		return reply{}, errNoAnswer
	}
	return reply{status: resp.StatusCode, location: resp.Header.Get("Location"), body: body}, nil
}
