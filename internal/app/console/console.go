// Package console is the moderators' web interface. Its pages are drawn on the server
// and hold no script; none of them links to a sender or loads anything from one.
//
// A request passes these steps:
//
//  1. every answer gets the content security policy;
//  2. a POST from another origin is refused;
//  3. all but the login page and the assets need a session;
//  4. a POST must carry that session's token. It is logged with the moderator's name.
package console

import (
	"context"
	"embed"
	"html/template"
	"net/http"
	"sync"

	"golang.org/x/sync/semaphore"

	"fedigate/internal/app/logins"
	"fedigate/internal/base/lookup"
	"fedigate/internal/facts"
	"fedigate/internal/gate"
)

//go:embed pages assets
var files embed.FS

// Console is safe for concurrent use.
type Console struct {
	gate       *gate.Gate
	src        *facts.Sources
	configPath string
	logins     logins.Book
	throttle   *throttle
	origins    *http.CrossOriginProtection
	// showing bounds the pictures under way, and trying the replays.
	showing, trying *semaphore.Weighted
	// pages parses the templates when the first is wanted, as most gates are never visited.
	pages func() (*template.Template, error)
	style func() string
	// backend remembers for a while whether the server's API takes the gate's credentials.
	backend *lookup.Cache[string]
}

// New returns the Console of a gate. Close it before the gate's sources.
func New(g *gate.Gate, configPath string) *Console {
	c := &Console{
		gate: g, src: g.Sources, configPath: configPath, logins: logins.Book{Store: g.Store, Now: g.Now},
		showing: semaphore.NewWeighted(maxShowing), trying: semaphore.NewWeighted(1),
		throttle: newThrottle(), origins: http.NewCrossOriginProtection(), backend: newBackendCheck(g.Now), style: sync.OnceValue(styleLink),
	}
	c.pages = sync.OnceValues(func() (*template.Template, error) {
		return template.New("").Funcs(c.words()).ParseFS(files, "pages/*.html")
	})
	return c
}

// Close ends the checks under way.
func (c *Console) Close() { c.backend.Close() }

// Handler serves every page.
func (c *Console) Handler() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /assets/{name}", serveAsset)
	mux.Handle("GET /login", c.open(c.offerLogin))
	mux.Handle("POST /login", c.open(c.login))
	for pattern, h := range map[string]handler{
		"POST /logout": c.logout,

		"GET /{$}":           c.overview,
		"GET /log":           c.log,
		"GET /log/{id}":      c.decision,
		"GET /author":        c.author,
		"GET /server/{host}": c.server,

		"GET /held":                   c.queue,
		"GET /held/{id}":              c.item,
		"GET /held/{id}/pictures/{n}": c.picture,
		"POST /held/release":          c.act(c.release),
		"POST /held/discard":          c.act(c.discard),
		"POST /held/distrust":         c.act(c.distrust),

		"GET /commands":         c.tools,
		"GET /commands/{name}":  c.command,
		"POST /commands/{name}": c.act(c.order),

		"GET /rules":  c.tester,
		"POST /rules": c.tester,

		"GET /actions":         c.actions,
		"POST /actions/{verb}": c.act(c.settle),
		"POST /ban":            c.act(c.ban),
		"POST /unban":          c.act(c.unban),

		"/": func(context.Context, *visit) error { return notFound("There is no such page.") },
	} {
		mux.Handle(pattern, c.open(c.private(h)))
	}
	return withPolicy(mux)
}
