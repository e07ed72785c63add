package matrix

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"time"

	"maunium.net/go/mautrix"
	"maunium.net/go/mautrix/id"

	"fedigate/internal/base/buildinfo"
	"fedigate/internal/record/alert"
	"fedigate/internal/store"
	"fedigate/internal/web/api"
)

const (
	// timeout leaves room for a long poll, and for a join over federation.
	timeout   = time.Minute
	maxAnswer = 16 << 20
	// loginRetryPause is the wait after a refused password, because servers limit failed logins.
	loginRetryPause = 10 * time.Minute
)

type credentials struct{ homeserver, token, username, password string }

// session is what a login gives. Its JSON form is stored.
type session struct {
	User  id.UserID `json:"user"`
	Token string    `json:"token"`
}

// account is the bot's user. It is safe for concurrent use.
type account struct {
	credentials
	env alert.Env

	mu sync.Mutex
	// client is never modified. It is replaced when the session expires.
	client *mautrix.Client
	// loginErr is returned, without a request, for any login before nextLogin.
	loginErr  error
	nextLogin time.Time
}

// do makes a call. If the session has expired, it logs in and makes the call once more.
func (a *account) do(ctx context.Context, call func(*mautrix.Client) error) error {
	c, err := a.connect(ctx, nil)
	if err != nil {
		return err
	}
	err = a.wrapError(c, call(c))
	if a.token == "" && api.HasStatus(err, http.StatusUnauthorized) {
		c, err = a.connect(ctx, c)
		if err != nil {
			return err
		}
		err = a.wrapError(c, call(c))
	}
	return a.explainUnauthorized(err)
}

// explainUnauthorized adds advice for the admin to an error with the status 401.
func (a *account) explainUnauthorized(err error) error {
	switch {
	case !api.HasStatus(err, http.StatusUnauthorized):
		return err
	case a.token != "":
		return fmt.Errorf("the homeserver does not take the token; set a new one, or use username and password: %w", err)
	}
	return fmt.Errorf("the homeserver ends each session of %s; check that the account is not locked: %w", a.username, err)
}

// user returns the bot's id. It is empty until the first call.
func (a *account) user() id.UserID {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.client == nil {
		return ""
	}
	return a.client.UserID
}

// connect returns a client with a session. If the current client is the one passed as expired, it
// makes a new one.
func (a *account) connect(ctx context.Context, expired *mautrix.Client) (*mautrix.Client, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.client != expired {
		return a.client, nil
	}
	c, err := mautrix.NewClient(a.homeserver, "", a.token) // it neither logs nor retries
	if err != nil {
		return nil, a.wrapError(nil, err)
	}
	c.UserAgent, c.ResponseSizeLimit = "fedigate/"+buildinfo.Version(), maxAnswer
	c.Client = &http.Client{
		Transport: a.env.Transport, Timeout: timeout,
		// A redirect could take the password elsewhere.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	var s session
	if a.token != "" {
		s, err = a.identify(ctx, c)
	} else {
		s, err = a.resumeOrLogin(ctx, c, expired)
	}
	if err != nil {
		return nil, err
	}
	c.UserID, c.AccessToken = s.User, s.Token
	a.client = c
	return c, nil
}

func (a *account) identify(ctx context.Context, c *mautrix.Client) (session, error) {
	who, err := c.Whoami(ctx)
	if err != nil {
		return session{}, a.explainUnauthorized(a.wrapError(c, err))
	}
	if who == nil || who.UserID == "" {
		return session{}, missingField("GET /account/whoami", "user_id")
	}
	return session{who.UserID, a.token}, nil
}

// resumeOrLogin uses the stored session if it can, and logs in otherwise. Another table with the same
// account may have renewed the session, and a new login would end that one.
func (a *account) resumeOrLogin(ctx context.Context, c, expired *mautrix.Client) (session, error) {
	key := "matrix/session/" + digest(a.homeserver, a.username)
	s, err := store.GetJSON[session](ctx, a.env.Store, store.Channels, key)
	if err == nil && (expired == nil || s.Token != expired.AccessToken) {
		return s, nil
	}
	s, err = a.login(ctx, c)
	if err != nil {
		return s, err
	}
	err = store.PutJSON(ctx, a.env.Store, store.Durable, store.Change{Bucket: store.Channels, Key: key}, s)
	if err != nil {
		a.env.Log.Warn("cannot keep the Matrix session", "error", err)
	}
	return s, nil
}

func (a *account) login(ctx context.Context, c *mautrix.Client) (session, error) {
	if a.env.Now().Before(a.nextLogin) {
		return session{}, a.loginErr
	}
	answer, err := c.Login(ctx, &mautrix.ReqLogin{
		Type:       mautrix.AuthTypePassword,
		Identifier: mautrix.UserIdentifier{Type: mautrix.IdentifierTypeUser, User: a.username},
		Password:   a.password,
		// Transaction ids are unique for each device. So gates for different servers that share an
		// account each get their own device.
		DeviceID:                 id.DeviceID("FEDIGATE" + strings.ToUpper(digest(a.env.Domain)[:8])),
		InitialDeviceDisplayName: "fedigate at " + a.env.Domain,
	})
	if err != nil {
		return session{}, a.loginFailed(a.wrapError(c, err))
	}
	if answer == nil || answer.AccessToken == "" || answer.UserID == "" {
		return session{}, missingField("POST /login", "access_token")
	}
	return session{answer.UserID, answer.AccessToken}, nil
}

// loginFailed sets the time of the next login, and returns the error to report.
func (a *account) loginFailed(err error) error {
	f := api.AsFailure(err)
	switch f.Kind {
	case api.Throttled:
		a.loginErr, a.nextLogin = err, a.env.Now().Add(cmp.Or(f.RetryAfter, time.Minute))
	case api.Refused, api.Unauthorized:
		f.Kind = api.Unauthorized
		err = fmt.Errorf("%s cannot log in; check username and password, or use a token: %w", a.username, err)
		a.loginErr, a.nextLogin = err, a.env.Now().Add(loginRetryPause)
	default:
	}
	return err
}

// digest makes a short name that is safe in a key or a path.
func digest(parts ...string) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", parts))
	return hex.EncodeToString(sum[:16])
}
