package drivers

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/base/clip"
	"fedigate/internal/base/identity"
	"fedigate/internal/base/lookup"
	"fedigate/internal/store"
	"fedigate/internal/web/api"
)

// redetectAfter is how soon an upgrade of the server is noticed.
const redetectAfter = 10 * time.Minute

// Settings is the [backend] table.
type Settings struct {
	URL string
	// Software and Version are detected where they are empty.
	Software, Version         string
	Token, Username, Password string
	SilenceRole               string
}

// Options is what a Connection needs.
type Options struct {
	Settings
	Domain string
	// Hosts lists the server's own host names.
	Hosts     []string
	Transport http.RoundTripper
	Store     store.Store
	// Identities says who remote actors are. If it is nil, only their ids are used.
	Identities identity.Source
	Now        func() time.Time
	Log        *slog.Logger
}

// Server is an opened Backend, together with the Driver that describes it.
type Server struct {
	backend.Driver
	backend.Backend
}

// Reversibility says whether removing an item could be undone. Unlike backend.LimitedUndo, it works
// with every driver.
func (s *Server) Reversibility(ctx context.Context, item backend.Item) (backend.Reversibility, error) {
	if limited, ok := s.Backend.(backend.LimitedUndo); ok && s.Can[backend.Remove].Limited {
		return limited.Reversibility(ctx, item)
	}
	return backend.Reversibility{}, nil
}

// CheckSettings calls the driver's backend.SettingsChecker, if it has one.
func (s *Server) CheckSettings(ctx context.Context) error {
	if checker, ok := s.Backend.(backend.SettingsChecker); ok {
		return checker.CheckSettings(ctx)
	}
	return nil
}

// Connection gives access to the backend, and caches its answers. It makes a request only when it is
// asked for something. It is safe for concurrent use.
type Connection struct {
	opts     Options
	api      *api.Client
	detected *lookup.Cache[*Server]
	current  atomic.Pointer[Server]
	caches
}

// Connect returns a Connection. Close it before its store.
func Connect(o Options) *Connection {
	if o.Identities == nil {
		o.Identities = identity.Stated{}
	}
	return &Connection{
		opts:     o,
		api:      api.OwnServer(o.URL, o.Domain, o.Transport, o.Now),
		detected: newCache[*Server](o.Now, 1),
		caches:   newCaches(o.Now),
	}
}

// Close ends the look-ups under way.
func (c *Connection) Close() {
	c.closeCaches()
	c.detected.Close()
}

// Known returns the driver, or nil if the server has not been detected yet.
func (c *Connection) Known() *backend.Driver {
	if s := c.current.Load(); s != nil {
		return &s.Driver
	}
	return nil
}

// Server returns the backend, once its software and version are known.
func (c *Connection) Server(ctx context.Context) (*Server, error) {
	return c.detected.Get(ctx, "", func(ctx context.Context) (*Server, time.Duration, error) {
		old := c.current.Load()
		driver, err := c.detect(ctx)
		if err != nil && old == nil {
			return nil, 0, err
		}
		// If the server does not answer just now, keep the driver that was detected before.
		if err != nil || old != nil && old.Name == driver.Name {
			return old, redetectAfter, nil //nolint:nilerr // see above
		}
		c.opts.Log.Info("backend", "driver", driver.Name)
		s := &Server{Driver: driver, Backend: driver.Open(backend.Options{
			API:         c.api,
			Domain:      c.opts.Domain,
			Token:       c.opts.Token,
			Username:    c.opts.Username,
			Password:    c.opts.Password,
			Session:     session{store: c.opts.Store, key: "session " + c.opts.Username},
			SilenceRole: c.opts.SilenceRole,
			Now:         c.opts.Now,
		})}
		c.current.Store(s)
		return s, redetectAfter, nil
	})
}

// Allows reports whether one of ops is allowed. While the backend is unreachable, all are allowed, so
// that they are queued and tried when it is back.
func (c *Connection) Allows(ctx context.Context, ops []backend.Op, irreversible bool) bool {
	server, err := c.Server(ctx)
	return err != nil || Allowed(server.Driver, ops, irreversible) == nil
}

// detect chooses the driver from the settings, or else from the server's NodeInfo.
func (c *Connection) detect(ctx context.Context) (backend.Driver, error) {
	if drivers := For(c.opts.Software, c.opts.Version); len(drivers) == 1 {
		return drivers[0], nil
	}

	id, err := Identify(ctx, c.api)
	software, release := id.Software, id.Release
	if c.opts.Software != "" {
		software = c.opts.Software
	}

	f := api.AsFailure(err)
	if software == "lemmy" && release == "" && (f == nil || f.Kind == api.Refused) {
		var site struct{ Version string } // for a Lemmy whose NodeInfo is not routed here
		_, err = c.api.Do(ctx, api.Request{Method: http.MethodGet, Path: "/api/v3/site", Into: &site})
		release = site.Version
	}

	drivers := For(software, release)
	switch {
	case err != nil:
		return backend.Driver{}, fmt.Errorf("detect the backend (or set backend.software and backend.version): %w", err)
	case len(drivers) == 0:
		return backend.Driver{}, fmt.Errorf(
			"the server says that it is %q; if it is a fork, set backend.software to one of %s",
			clip.Start(software, 40), strings.Join(Software(), ", "),
		)
	case len(drivers) > 1:
		return backend.Driver{}, fmt.Errorf("cannot read the server's version, %q: set backend.version",
			clip.Start(release, 40))
	}
	return drivers[0], nil
}

// session implements backend.Session. A failure of the store costs only a login.
type session struct {
	store store.Store
	key   string
}

func (s session) Load(ctx context.Context) string {
	token, _ := s.store.Get(ctx, store.Meta, s.key)
	return string(token)
}

func (s session) Save(ctx context.Context, token string) {
	_ = s.store.Write(ctx, store.Durable, store.Change{Bucket: store.Meta, Key: s.key, Value: []byte(token)})
}
