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
	// loginRest follows a refused password, since servers ration failed logins.
	loginRest = 10 * time.Minute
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
	// client is replaced, never changed, when the session dies.
	client *mautrix.Client
	// refusal is the answer to any login before nextLogin.
	refusal   error
	nextLogin time.Time
}

// do makes a call, and once more in a new session if the old one has died.
func (a *account) do(ctx context.Context, call func(*mautrix.Client) error) error {
	c, err := a.connect(ctx, nil)
	if err != nil {
		return err
	}
	err = a.failure(c, call(c))
	if a.token == "" && api.HasStatus(err, http.StatusUnauthorized) {
		c, err = a.connect(ctx, c)
		if err != nil {
			return err
		}
		err = a.failure(c, call(c))
	}
	return a.mendSession(err)
}

func (a *account) mendSession(err error) error {
	switch {
	case !api.HasStatus(err, http.StatusUnauthorized):
		return err
	case a.token != "":
		return fmt.Errorf("the homeserver does not take the token; set a new one, or use username and password: %w", err)
	}
	return fmt.Errorf("the homeserver ends each session of %s; check that the account is not locked: %w", a.username, err)
}

// user is the bot's id, once a call has been made.
func (a *account) user() id.UserID {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.client == nil {
		return ""
	}
	return a.client.UserID
}

// connect returns a client other than dead, which may be nil.
func (a *account) connect(ctx context.Context, dead *mautrix.Client) (*mautrix.Client, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.client != dead {
		return a.client, nil
	}
	c, err := mautrix.NewClient(a.homeserver, "", a.token) // it neither logs nor retries
	if err != nil {
		return nil, a.failure(nil, err)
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
		s, err = a.resume(ctx, c, dead)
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
		return session{}, a.mendSession(a.failure(c, err))
	}
	if who == nil || who.UserID == "" {
		return session{}, lacks("GET /account/whoami", "user_id")
	}
	return session{who.UserID, a.token}, nil
}

// resume prefers the stored session, which another table may have renewed: a login
// ends the device's earlier session.
func (a *account) resume(ctx context.Context, c, dead *mautrix.Client) (session, error) {
	key := "matrix/session/" + digest(a.homeserver, a.username)
	s, err := store.GetJSON[session](ctx, a.env.Store, store.Channels, key)
	if err == nil && (dead == nil || s.Token != dead.AccessToken) {
		return s, nil
	}
	s, err = a.login(ctx, c)
	if err != nil {
		return s, err
	}
	if err := store.PutJSON(ctx, a.env.Store, store.Durable, store.Change{Bucket: store.Channels, Key: key}, s); err != nil {
		a.env.Log.Warn("cannot keep the Matrix session", "error", err)
	}
	return s, nil
}

func (a *account) login(ctx context.Context, c *mautrix.Client) (session, error) {
	if a.env.Now().Before(a.nextLogin) {
		return session{}, a.refusal
	}
	answer, err := c.Login(ctx, &mautrix.ReqLogin{
		Type:       mautrix.AuthTypePassword,
		Identifier: mautrix.UserIdentifier{Type: mautrix.IdentifierTypeUser, User: a.username},
		Password:   a.password,
		// Transaction ids count per device. Gates that share an account each get their own.
		DeviceID:                 id.DeviceID("FEDIGATE" + strings.ToUpper(digest(a.env.Domain)[:8])),
		InitialDeviceDisplayName: "fedigate at " + a.env.Domain,
	})
	if err != nil {
		return session{}, a.loginFailed(a.failure(c, err))
	}
	if answer == nil || answer.AccessToken == "" || answer.UserID == "" {
		return session{}, lacks("POST /login", "access_token")
	}
	return session{answer.UserID, answer.AccessToken}, nil
}

func (a *account) loginFailed(err error) error {
	f := api.AsFailure(err)
	switch f.Trouble {
	case api.Throttled:
		a.refusal, a.nextLogin = err, a.env.Now().Add(cmp.Or(f.RetryAfter, time.Minute))
	case api.Refused, api.Unauthorized:
		f.Trouble = api.Unauthorized
		err = fmt.Errorf("%s cannot log in; check username and password, or use a token: %w", a.username, err)
		a.refusal, a.nextLogin = err, a.env.Now().Add(loginRest)
	default:
	}
	return err
}

// digest makes a short name that is safe in a key or a path.
func digest(parts ...string) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", parts))
	return hex.EncodeToString(sum[:16])
}
