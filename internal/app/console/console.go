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
	"log/slog"
	"net/http"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"fedigate/internal/app/logins"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/base/lookup"
	"fedigate/internal/config"
	"fedigate/internal/facts/actors"
	"fedigate/internal/facts/contacts"
	"fedigate/internal/facts/imagecache"
	"fedigate/internal/facts/instances"
	"fedigate/internal/facts/objects"
	"fedigate/internal/moderation/mod"
	"fedigate/internal/moderation/replay"
	"fedigate/internal/record/ledger"
	"fedigate/internal/record/problem"
	"fedigate/internal/record/stats"
	"fedigate/internal/store"
)

//go:embed pages assets
var files embed.FS

// Deps is what the console shows, and what it gives moderators' commands to.
type Deps struct {
	Store store.Store
	Now   func() time.Time
	Log   *slog.Logger
	// Config returns the configuration in force.
	Config   func() *config.Config
	Troubles *problem.Board
	Tally    *stats.Counter
	Marks    *ledger.Marks

	// Backend is nil without a [backend] table.
	Backend *drivers.Connection
	// Upstream tells what software the server runs.
	Upstream *drivers.Connection

	Actors     *actors.Directory
	Identities actors.Identities
	Instances  *instances.Directory
	Objects    *objects.Cache
	Pictures   *imagecache.Cache
	Known      *contacts.Book
	Replay     replay.Deps

	// RunOrder carries out a moderator's command.
	RunOrder mod.Runner
	// FailingChannels returns, for each alert channel, since when its sends fail.
	FailingChannels func() map[string]time.Time
}

// Console is safe for concurrent use.
type Console struct {
	src        Deps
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
func New(src Deps, configPath string) *Console {
	c := &Console{
		src: src, configPath: configPath, logins: logins.Book{Store: src.Store, Now: src.Now},
		showing: semaphore.NewWeighted(maxShowing), trying: semaphore.NewWeighted(1),
		throttle: newThrottle(), origins: http.NewCrossOriginProtection(), backend: newBackendCheck(src.Now), style: sync.OnceValue(styleLink),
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
