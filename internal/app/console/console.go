// Package console is the moderators' web interface. Its pages are rendered on the server and
// have no scripts. No page links to a sender, or loads anything from one.
//
// Start at Console.Handler, which lists every route. The templates are in pages/. A request
// passes these steps:
//
//  1. Every response gets the content security policy.
//  2. A POST from another origin is refused.
//  3. Everything but the login page and the assets needs a session.
//  4. A POST must carry the session's CSRF token. It is logged with the moderator's name.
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
	"fedigate/internal/facts/lessons"
	"fedigate/internal/facts/objects"
	"fedigate/internal/moderation/mod"
	"fedigate/internal/moderation/replay"
	"fedigate/internal/moderation/scan"
	"fedigate/internal/record/blockstore"
	"fedigate/internal/record/ledger"
	"fedigate/internal/record/problem"
	"fedigate/internal/record/stats"
	"fedigate/internal/store"
)

//go:embed pages assets
var files embed.FS

// Deps holds the parts of the gate that the console reads from and sends commands to.
type Deps struct {
	Store store.Store
	Now   func() time.Time
	Log   *slog.Logger
	// Config returns the configuration in use.
	Config   func() *config.Config
	Problems *problem.Board
	Stats    *stats.Counter
	Marks    *ledger.Marks
	Blocks   *blockstore.Book

	// Backend is nil without a [backend] table.
	Backend *drivers.Connection
	// Upstream tells what software the server runs.
	Upstream *drivers.Connection

	Actors     *actors.Directory
	Identities actors.Identities
	Instances  *instances.Directory
	Objects    *objects.Cache
	Pictures   *imagecache.Cache
	Contacts   *contacts.Book
	Lessons    *lessons.Book
	Replay     replay.Deps

	// RunOrder carries out a moderator's command.
	RunOrder mod.Runner
	// Scan takes a scan one step further.
	Scan func(context.Context, scan.Request) (scan.Step, error)
	// FailingChannels returns, for each alert channel, since when its sends fail.
	FailingChannels func() map[string]time.Time
}

// Console serves the web interface. It is safe for concurrent use.
type Console struct {
	deps       Deps
	configPath string
	logins     logins.Manager
	throttle   *throttle
	origins    *http.CrossOriginProtection
	// pictureSlots bounds the pictures that are being served, and replaySlots the running replays.
	pictureSlots, replaySlots *semaphore.Weighted
	// pages parses the templates on first use, because most gates' consoles are never opened.
	pages func() (*template.Template, error)
	// styleURL returns the URL of the style sheet.
	styleURL func() string
	// backendStatus caches whether the backend accepts the gate's credentials.
	backendStatus *lookup.Cache[string]
}

// New returns the Console of a gate. Close it before the gate's sources.
func New(deps Deps, configPath string) *Console {
	c := &Console{
		deps:          deps,
		configPath:    configPath,
		logins:        logins.Manager{Store: deps.Store, Now: deps.Now},
		throttle:      newThrottle(),
		origins:       http.NewCrossOriginProtection(),
		pictureSlots:  semaphore.NewWeighted(maxConcurrentPictures),
		replaySlots:   semaphore.NewWeighted(1),
		styleURL:      sync.OnceValue(styleSheetURL),
		backendStatus: newBackendStatusCache(deps.Now),
	}

	c.pages = sync.OnceValues(func() (*template.Template, error) {
		return template.New("").Funcs(c.templateFuncs()).ParseFS(files, "pages/*.html")
	})
	return c
}

// Close stops any running check of the backend.
func (c *Console) Close() { c.backendStatus.Close() }

// Handler serves every page.
func (c *Console) Handler() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /assets/{name}", serveAsset)
	mux.Handle("GET /login", c.serve(c.showLogin))
	mux.Handle("POST /login", c.serve(c.login))
	for pattern, h := range map[string]handler{
		"POST /logout": c.logout,

		"GET /{$}":           c.showOverview,
		"GET /log":           c.showLog,
		"GET /log/{id}":      c.showDecision,
		"GET /author":        c.showAuthor,
		"GET /server/{host}": c.showServer,

		"GET /waves":                    c.showWaves,
		"GET /waves/{id}":               c.showWave,
		"POST /waves/stop":              c.handleForm(c.stopWave),
		"POST /clean-up":                c.handleForm(c.cleanUp),
		"GET /recent":                   c.showRecent,
		"GET /recent/{id}":              c.showRecentPost,
		"GET /recent/{id}/pictures/{n}": c.serveRecentPicture,
		"GET /reports":                  c.showReports,

		"GET /more":         c.showMore,
		"GET /servers":      c.showServers,
		"GET /rule-list":    c.showRules,
		"GET /lists":        c.showLists,
		"GET /lists/{name}": c.showList,
		"GET /scan":         c.showScan,
		"POST /scan":        c.showScan,

		"GET /held":                    c.showQueue,
		"GET /held/{id}":               c.showHeldItem,
		"GET /held/{id}/pictures/{n}":  c.servePicture,
		"POST /held/release":           c.handleForm(c.release),
		"POST /held/discard":           c.handleForm(c.discard),
		"POST /held/discard-and-ban":   c.handleForm(c.discardAndBan),
		"POST /held/discard-and-block": c.handleForm(c.discardAndBlock),
		"POST /held/distrust":          c.handleForm(c.distrust),

		"GET /commands":         c.showCommands,
		"GET /commands/{name}":  c.showCommandForm,
		"POST /commands/{name}": c.handleForm(c.runCommand),

		"GET /rules":  c.showRuleTester,
		"POST /rules": c.showRuleTester,

		"GET /blocks":         c.showBlocks,
		"GET /blocks/new":     c.showNewBlock,
		"GET /blocks/pause":   c.showPauseForm,
		"GET /blocks/{name}":  c.showBlock,
		"POST /blocks":        c.handleForm(c.block),
		"POST /blocks/remove": c.handleForm(c.unblock),
		"POST /rules/pause":   c.handleForm(c.pauseRule),
		"POST /rules/resume":  c.handleForm(c.resumeRule),

		"GET /actions":         c.showActions,
		"POST /actions/{verb}": c.handleForm(c.resolveAction),
		"POST /ban":            c.handleForm(c.ban),
		"POST /unban":          c.handleForm(c.unban),

		"/": func(context.Context, *request) error { return notFound("There is no such page.") },
	} {
		mux.Handle(pattern, c.serve(c.requireLogin(h)))
	}
	return withSecurityHeaders(mux)
}
