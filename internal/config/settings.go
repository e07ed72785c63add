package config

import (
	"log/slog"
	"net/netip"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"fedigate/internal/backend/drivers"
	"fedigate/internal/base/span"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/config/channels"
	"fedigate/internal/match/gatefacts"
	"fedigate/internal/web/fetch"
)

// Settings is all of the configuration except its rules and lists.
type Settings struct {
	Server     Server
	Admin      Admin
	Store      Store
	Console    Console
	Signatures Signatures
	Fetch      Fetch
	Dropped    Dropped
	Log        Log
	Hold       Hold
	Replay     Replay
	Watch      Watch
	Intercept  Intercept
	Restored   Restored
	// Reasons holds the [reason.KEY] tables, which moderators choose by key.
	Reasons map[string]Reason
	// Backend is nil without a [backend] table.
	Backend           *drivers.Settings
	AllowIrreversible bool
	Fediseer          Fediseer
	Enforce           Enforce
	Strikes           Strikes
	Notify            []*channels.Table
	OCR               OCR
	Classifiers       []gatefacts.Classifier
}

// Server is the [server] table.
type Server struct {
	Listen, Upstream string
	// Domain may have a port. Hosts holds its host and the aliases, normalised.
	Domain  string
	Hosts   []string
	DataDir string
	Observe bool
	// Budget is the time that all look-ups for one delivery may take together.
	Budget          time.Duration
	TrustedProxies  []netip.Prefix
	MaxBody         int
	UpstreamTimeout time.Duration
}

// Owns reports whether a normalised host name is one of the server's own.
func (s *Server) Owns(host string) bool { return slices.Contains(s.Hosts, host) }

// Admin is the [admin] table.
type Admin struct {
	// Listen is empty to turn the listener off.
	Listen string
	// IsExplicit is set when Listen is written in the configuration, and is not the default.
	IsExplicit bool
}

// Unverifiable says what happens to a delivery whose key cannot be fetched.
type Unverifiable string

// The values of signatures.unverifiable.
const (
	ForwardUnverifiable Unverifiable = "forward"
	RetryUnverifiable   Unverifiable = "retry"
	RejectUnverifiable  Unverifiable = "reject"
)

// Signatures is the [signatures] table.
type Signatures struct {
	Unverifiable Unverifiable
	MaxAge       time.Duration
}

// Fetch is the [fetch] table.
type Fetch struct {
	Routes []fetch.Route
	Proxy  *url.URL
}

// Dropped is the [dropped] table.
type Dropped struct {
	Remember    time.Duration
	StopReplies bool
}

// Log is the [log] table.
type Log struct {
	Level       slog.Level
	JSON        bool
	Retention   time.Duration
	MaxEntries  int
	KeepPrivate bool
}

func defaults(dir string) *Settings {
	return &Settings{
		Server: Server{
			Listen: "127.0.0.1:8480", DataDir: filepath.Join(dir, "data"),
			Budget: 2 * time.Second, MaxBody: 1 << 20, UpstreamTimeout: 30 * time.Second,
			TrustedProxies: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("::1/128")},
		},
		Admin: Admin{Listen: "127.0.0.1:8481"},
		// Two hours is Akkoma's limit, the longest that any server applies.
		Signatures: Signatures{Unverifiable: ForwardUnverifiable, MaxAge: 2 * time.Hour},
		Dropped:    Dropped{Remember: 7 * span.Day, StopReplies: true},
		Log:        Log{Retention: 30 * span.Day, MaxEntries: 200_000},
		OCR:        OCR{Languages: []string{"eng"}},
		Hold:       defaultHold(),
		Replay:     defaultReplay(),
		Watch:      Watch{Enabled: true, Remote: true, Every: 10 * time.Second, Edits: span.Day},
		Intercept:  defaultIntercept(),
		Restored:   Restored{OnceIn: 5 * span.Day},
		Enforce:    Enforce{BansPerHour: 100, DefederationsPerHour: 10, RemovalsPerHour: 300, UndoFor: 90 * span.Day},
		Strikes: Strikes{Expire: 90 * span.Day, Ladder: []Rung{
			{Count: 6, Ban: 7 * span.Day},
			{Count: 12, Ban: 28 * span.Day},
			{Count: 26},
		}},
	}
}

func (s *Server) read(n *tomldoc.Node) {
	n.Read(tomldoc.Keys{
		"listen":   func(v *tomldoc.Node) { s.Listen = readListen(v) },
		"upstream": func(v *tomldoc.Node) { s.Upstream = readUpstream(v) },
		"domain": func(v *tomldoc.Node) {
			host, port := readHost(v)
			s.Domain = host + port
			s.Hosts = slices.Insert(s.Hosts, 0, host)
		},
		"aliases": func(v *tomldoc.Node) {
			for _, item := range v.Strings() {
				host, _ := readHost(item)
				s.Hosts = append(s.Hosts, host)
			}
		},
		"data_dir": func(v *tomldoc.Node) {
			s.DataDir = v.FilePath()
			if v.Kind == tomldoc.String && s.DataDir == "" {
				v.Errorf("is empty")
			}
		},
		"mode":             func(v *tomldoc.Node) { s.Observe = v.Choice("enforce", "observe") == "observe" },
		"budget":           func(v *tomldoc.Node) { s.Budget = v.Duration(time.Millisecond, time.Minute) },
		"upstream_timeout": func(v *tomldoc.Node) { s.UpstreamTimeout = v.Duration(time.Millisecond, 10*time.Minute) },
		"max_body":         func(v *tomldoc.Node) { s.MaxBody = readSize(v, 1<<10, 16<<20) },
		"trusted_proxies": func(v *tomldoc.Node) {
			s.TrustedProxies = nil
			for _, item := range v.Strings() {
				s.TrustedProxies = append(s.TrustedProxies, item.Prefix())
			}
		},
	})
	if s.Budget > 4*time.Second {
		n.Get("budget").Warnf("server.budget is over 4s, and Misskey gives up on a delivery after 5s")
	}
	if s.Upstream != "" && strings.TrimPrefix(s.Upstream, "http://") == s.Listen {
		n.Get("upstream").Errorf("is the gate's own address; it must be that of your fediverse server")
	}
}

func (a *Admin) read(n *tomldoc.Node) {
	n.Read(tomldoc.Keys{"listen": func(v *tomldoc.Node) {
		a.Listen, a.IsExplicit = v.Text(), true
		if a.Listen != "" {
			a.Listen = readListen(v)
		}
	}})
}

func (s *Signatures) read(n *tomldoc.Node) {
	n.Read(tomldoc.Keys{
		"unverifiable": func(v *tomldoc.Node) { s.Unverifiable = Unverifiable(v.Choice("forward", "retry", "reject")) },
		"max_age":      func(v *tomldoc.Node) { s.MaxAge = v.Duration(time.Minute, span.Day) },
	})
}

func (f *Fetch) read(n *tomldoc.Node) {
	n.Read(tomldoc.Keys{
		"connect_to": func(v *tomldoc.Node) {
			for _, e := range v.Entries() {
				if e.Kind == tomldoc.Table {
					e.Errorf(`put a host name in quotes, as in { "a.example" = "http://127.0.0.1:9000" }`)
					continue
				}
				route, err := fetch.ParseRoute(e.Name, e.Text())
				if err != nil {
					e.Errorf("%v", err)
					continue
				}
				f.Routes = append(f.Routes, route)
			}
		},
		"proxy": func(v *tomldoc.Node) {
			// The URL may hold a password, so the error does not quote it.
			text, ok := readSecret(v)
			u, err := url.Parse(text)
			schemes := []string{"http", "https", "socks5", "socks5h"}
			isValid := err == nil && u.Host != "" && slices.Contains(schemes, u.Scheme)
			if ok && !isValid {
				v.Errorf(`must be a URL such as "http://proxy.example:3128" or "socks5://127.0.0.1:9050"`)
			}
			f.Proxy = u
		},
	})
}

func (d *Dropped) read(n *tomldoc.Node) {
	n.Read(tomldoc.Keys{
		"remember":     func(v *tomldoc.Node) { d.Remember = v.Duration(0, 365*span.Day) },
		"stop_replies": func(v *tomldoc.Node) { d.StopReplies = v.Flag() },
	})
}

func (l *Log) read(n *tomldoc.Node) {
	n.Read(tomldoc.Keys{
		"level": func(v *tomldoc.Node) {
			levels := map[string]slog.Level{"debug": slog.LevelDebug, "warn": slog.LevelWarn, "error": slog.LevelError}
			l.Level = levels[v.Choice("debug", "info", "warn", "error")]
		},
		"format":       func(v *tomldoc.Node) { l.JSON = v.Choice("text", "json") == "json" },
		"retention":    func(v *tomldoc.Node) { l.Retention = v.Duration(time.Second, 3650*span.Day) },
		"max_entries":  func(v *tomldoc.Node) { l.MaxEntries = v.Int(1, 100_000_000) },
		"keep_private": func(v *tomldoc.Node) { l.KeepPrivate = v.Flag() },
	})
}
