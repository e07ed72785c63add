package lemmy

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"net/url"
	"sync/atomic"
	"time"

	"fedigate/internal/web/api"
)

const (
	// loginPause is the pause after a login that failed or did not help. Older Lemmy installs allow
	// three logins an hour.
	loginPause   = 30 * time.Minute
	loginTimeout = 15 * time.Second
)

// request is one API call. If method is empty, it is POST for a request with a form, and otherwise
// GET.
type request struct {
	method, path string
	query        url.Values
	form         *form
	into         any
	// tokenAccepted, if set, checks in a successful answer whether the server accepted the token.
	tokenAccepted func() bool
}

// send makes one request. It is anonymous if token is "".
func (s *server) send(ctx context.Context, r request, token string) error {
	out := api.Request{Method: http.MethodGet, Path: s.dialect.prefix() + r.path, Query: url.Values{}, Into: r.into}
	out.Secrets = []string{token, s.opts.Password}
	maps.Copy(out.Query, r.query)
	var body form
	if r.form != nil {
		body = *r.form
		out.Method, out.Body = http.MethodPost, &body
	}
	if r.method != "" {
		out.Method = r.method
	}

	switch {
	case token == "":
	case s.dialect != v018:
		out.Header = api.Bearer(token)
	case r.form != nil:
		body.Auth = token
	default:
		out.Query.Set("auth", token)
	}

	_, err := s.opts.API.Do(ctx, out)
	if err == nil && r.tokenAccepted != nil && !r.tokenAccepted() {
		return &api.Failure{
			Kind:    api.Unauthorized,
			Request: out.Method + " " + out.Path,
			Detail:  "the server does not know the token",
		}
	}

	s.reclassify(err)
	return err
}

// call makes a request as the gate's account. If the token has expired, it logs in again, once.
func (s *server) call(ctx context.Context, r request) error {
	token, err := s.token(ctx, "")
	if err != nil {
		return err
	}

	err = s.send(ctx, r, token)
	if !hasKind(err, api.Unauthorized) || s.opts.Token != "" {
		return err
	}

	token, err = s.token(ctx, token)
	if err != nil {
		return err
	}

	err = s.send(ctx, r, token)
	if hasKind(err, api.Unauthorized) {
		s.login.pause(s.opts.Now(), err) // a third token would not work either
	}
	return err
}

func (s *server) post(ctx context.Context, path string, f form) error {
	return s.call(ctx, request{path: path, form: &f})
}

// read is like call, for things that only the gate's account may see. Lemmy treats a read with an
// expired token as anonymous, so "not found" is believed only after the token has been checked.
func (s *server) read(ctx context.Context, r request) error {
	used, err := s.token(ctx, "")
	if err != nil {
		return err
	}
	if err = s.call(ctx, r); !isMissing(err) {
		return err
	}

	if err := s.checkToken(ctx); err != nil {
		return err
	}
	current, failed := s.token(ctx, "")
	if failed != nil || current == used {
		return cmp.Or(failed, err)
	}
	return s.call(ctx, r)
}

// checkToken logs in again if the token has expired.
func (s *server) checkToken(ctx context.Context) error {
	if _, err := s.whoAmI(ctx); !isMissing(err) {
		return err
	}
	return nil
}

// token returns a token other than expired, and logs in if there is none.
func (s *server) token(ctx context.Context, expired string) (string, error) {
	if s.opts.Token != "" {
		return s.opts.Token, nil
	}

	l := &s.login
	select {
	case l.turn <- struct{}{}:
		defer func() { <-l.turn }()
	case <-ctx.Done():
		return "", &api.Failure{Kind: api.Down, Request: "login", Detail: ctx.Err().Error()}
	}
	if (l.token == "" || l.token == expired) && s.opts.Session != nil {
		if stored := s.opts.Session.Load(ctx); stored != "" { // another replica may have logged in
			l.token = stored
		}
	}

	if l.token != "" && l.token != expired {
		return l.token, nil
	}
	if err := l.paused(s.opts.Now()); err != nil {
		return "", err
	}

	// The server counts a login even if the caller gives up, so finish it regardless.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), loginTimeout)
	defer cancel()
	token, err := s.logIn(ctx)
	if err != nil {
		if hasKind(err, api.Unauthorized) {
			l.pause(s.opts.Now(), err)
		}
		return "", err
	}

	l.token = token
	if s.opts.Session != nil {
		s.opts.Session.Save(ctx, token)
	}
	return token, nil
}

func (s *server) logIn(ctx context.Context) (string, error) {
	if s.opts.Username == "" || s.opts.Password == "" {
		return "", &api.Failure{
			Kind:    api.Unauthorized,
			Request: "login",
			Detail:  "there is neither a token, nor a user name and a password",
		}
	}

	// Without stay_logged_in, a token of Lemmy 1.0 expires after a week.
	f := form{UsernameOrEmail: s.opts.Username, Password: s.opts.Password, StayLoggedIn: s.dialect == v1}
	if s.dialect == piefed {
		f.Username, f.UsernameOrEmail = f.UsernameOrEmail, ""
	}

	var answer struct {
		JWT string `json:"jwt"`
	}
	err := s.send(ctx,
		request{path: s.dialect.pick("/user/login", "/account/auth/login", "/user/login"), form: &f, into: &answer}, "")
	failure := api.AsFailure(err)
	if failure != nil && failure.Kind == api.Refused && (failure.Code != "" || failure.Status == http.StatusBadRequest) {
		// The cause may be an unknown user, a second factor, or an unverified e-mail address.
		failure.Kind = api.Unauthorized
	}
	if err == nil && answer.JWT == "" {
		err = &api.Failure{
			Kind:    api.Unauthorized,
			Request: "login",
			Detail:  "the answer has no token; the account may await approval",
		}
	}
	return answer.JWT, err
}

// login is the state of a session that began with a password.
type login struct {
	// turn is a lock that a context can stop waiting for. It guards token, and is held throughout a
	// login.
	turn    chan struct{}
	token   string
	refused atomic.Pointer[refusedLogin]
}

type refusedLogin struct {
	cause api.Failure
	until time.Time
}

func (l *login) pause(now time.Time, cause error) {
	l.refused.Store(&refusedLogin{*api.AsFailure(cause), now.Add(loginPause)})
}

// paused returns the failure that caused the current pause of logins, or nil.
func (l *login) paused(now time.Time) error {
	r := l.refused.Load()
	if r != nil && now.Before(r.until) {
		return new(r.cause)
	}
	return nil
}
