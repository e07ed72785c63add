// Package config reads config.toml and the files that it names. It reports every
// problem at once, each with its file and line.
//
// Loading has two steps. Read returns a Draft with the Settings, from which the caller opens
// the store and the fetch client. Draft.Compile then loads the lists and compiles the rules.
package config

import (
	"cmp"
	"context"
	"fmt"
	"path/filepath"
	"strings"
	"sync"

	"fedigate/internal/backend"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/base/tesseract"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/config/listsync"
	"fedigate/internal/match/gatefacts"
	"fedigate/internal/match/imagehash"
	"fedigate/internal/match/listfile"
	"fedigate/policy"
)

// Config is a whole configuration whose tests have passed. It never changes.
type Config struct {
	*Settings
	Policy   *policy.Policy
	Lists    *listsync.Set
	Warnings tomldoc.Problems
	// Cautions say what a valid configuration cannot do. Only `check` prints them.
	Cautions tomldoc.Problems

	// RuleNames lists the rules in their order.
	RuleNames []string

	// Fingerprint is set if the store is shared. It differs between gates with different policies.
	Fingerprint string

	// synced names the lists with sync = true.
	synced []string
}

// SyncedLists returns the current copies of the lists with sync = true. A list that
// has never loaded is nil.
func (c *Config) SyncedLists() []*listfile.List {
	var all []*listfile.List
	for _, name := range c.synced {
		all = append(all, c.Lists.Get(name, listfile.Domains))
	}
	return all
}

// Draft is a configuration whose rules are not compiled yet. Its lists need the
// store and the fetch client, which in turn need the settings.
type Draft struct {
	settings *Settings
	report   tomldoc.Report
	// root is nil if a file could not be read.
	root  *tomldoc.Node
	lists declaredLists
	// hasBadLocation is set if [server], [admin], [fetch] or [console] has a mistake; see Locations.
	hasBadLocation bool
}

// Read reads the file at path and those that it includes.
func Read(path string) *Draft { return ReadWith(path, "", nil) }

// Tree returns what is written in the files, or nil if one could not be read.
func (d *Draft) Tree() *tomldoc.Node { return d.root }

// ReadWith reads the file at path as if it also included a file with the given name and text.
// If path is empty, ReadWith reads only that text.
func ReadWith(path, name string, text []byte) *Draft {
	d := &Draft{settings: defaults(filepath.Dir(path))}
	in := includer{report: &d.report, seen: map[string]bool{}}
	root := in.readWith(path, name, text)
	return d.read(root, in.isIncomplete)
}

func (d *Draft) read(root *tomldoc.Node, isIncomplete bool) *Draft {
	if root == nil {
		return d
	}
	s, compiledLater := d.settings, func(*tomldoc.Node) {}
	root.Read(tomldoc.Keys{
		"server":     d.readLocation(s.Server.read),
		"admin":      d.readLocation(s.Admin.read),
		"signatures": s.Signatures.read,
		"fetch":      d.readLocation(s.Fetch.read),
		"dropped":    s.Dropped.read,
		"log":        s.Log.read,
		"console":    d.readLocation(s.Console.read),
		"watch":      s.Watch.read,
		"intercept":  s.Intercept.read,
		"restored":   s.Restored.read,
		"reason":     s.readReasons,
		"hold":       s.Hold.read,
		"replay":     s.Replay.read,
		"list":       func(v *tomldoc.Node) { d.lists = readLists(v) },
		"rule":       compiledLater,
		"condition":  compiledLater,
		"test":       compiledLater,
		"include":    compiledLater,
		"backend":    s.readBackend,
		"fediseer":   s.Fediseer.read,
		"enforce":    s.Enforce.read,
		"strikes":    s.Strikes.read,
		"store":      s.Store.read,
		"notify":     s.readNotify,
		"classifier": s.readClassifiers,
		"ocr":        s.OCR.read,
	})

	s.Store.Prefix = cmp.Or(s.Store.Prefix, "fedigate:"+s.Server.Domain)
	if s.Backend != nil && s.Backend.URL == "" {
		s.Backend.URL = s.Server.Upstream
	}
	if isIncomplete { // what seems to be missing may be in the file that could not be read
		return d
	}
	d.root = root

	server, at := root.Get("server"), root.Pos
	if server != nil {
		at = server.Pos
	}
	d.hasBadLocation = d.hasBadLocation || server == nil
	if server.Get("upstream") == nil {
		d.report.Errorf(at, `server.upstream is missing: the address of your fediverse server, such as "http://127.0.0.1:8536"`)
	}
	if server.Get("domain") == nil {
		d.report.Errorf(at, `server.domain is missing: the host name that other servers deliver to, such as "social.example"`)
	}
	return d
}

// readLocation wraps the reader of a table that Locations relies on, and notes if that table has a mistake.
func (d *Draft) readLocation(read func(*tomldoc.Node)) func(*tomldoc.Node) {
	return func(n *tomldoc.Node) {
		before := d.report.Len()
		read(n)
		d.hasBadLocation = d.hasBadLocation || d.report.Len() > before
	}
}

// Locations returns settings of which only Server, Admin, Console and Fetch are sure to be right.
// It is for commands that must work while a rule is half written, or in a shell that
// lacks the service's secrets.
func (d *Draft) Locations() (*Settings, error) {
	if d.root == nil || d.hasBadLocation {
		return d.Settings()
	}
	return d.settings, nil
}

// Settings returns the settings. If they are wrong, the error lists what is wrong
// with the rules as well.
func (d *Draft) Settings() (*Settings, error) {
	if d.report.Err() == nil {
		return d.settings, nil
	}
	_, err := d.Compile(context.Background(), Env{})
	return nil, err
}

// Env is what a configuration is compiled against.
type Env struct {
	Lists listsync.Options
	// Driver is the backend's driver, if it has been detected.
	Driver *backend.Driver
	// Overrides has the moderators' blocks and pauses. It may be nil.
	Overrides gatefacts.Overrides
}

// Compile compiles the rules, loads the lists and runs the tests. Call it once.
func (d *Draft) Compile(ctx context.Context, env Env) (*Config, error) {
	if d.root == nil {
		return nil, d.report.Err()
	}
	c := &Config{Settings: d.settings, synced: d.lists.synced()}

	can := abilities{Settings: c.Settings}
	can.checkOCR = sync.OnceValue(func() error { return tesseract.Check(ctx, c.OCR.Languages) })
	if c.Backend != nil && env.Driver != nil {
		can.drivers = []backend.Driver{*env.Driver}
	} else if c.Backend != nil {
		can.drivers = drivers.For(c.Backend.Software, c.Backend.Version)
	}
	can.checkBackend(d.root.Get("backend"), d.lists)
	checkChannels(d.root)
	can.checkLocal(d.root)

	opts := env.Lists
	opts.Own = c.Server.Hosts
	options := gatefacts.Options{
		List:          d.lists.use,
		Picture:       func(path string) (*imagehash.Print, error) { return readPicture(ctx, path) },
		Classifiers:   c.Classifiers,
		ReadFile:      readText,
		CheckAction:   can.checkAction,
		CheckField:    can.checkField,
		HoldsMessages: c.warnHoldsMessages,
		Overrides:     env.Overrides,
		Protects:      c.Enforce.Protect.ProofNeeded,
		Lists: func() gatefacts.Lists {
			c.Lists = d.lists.load(ctx, opts)
			return c.Lists
		},
	}
	if opts.Now != nil {
		options.Now = opts.Now()
	}
	c.Policy = policy.Compile(d.root, &d.report, options)
	if err := d.report.Err(); err != nil {
		return nil, err
	}

	can.checkFeeds(c.Policy, d.root)
	for _, rule := range d.root.Get("rule").Tables() {
		c.RuleNames = append(c.RuleNames, strings.TrimSpace(rule.Get("name").Value))
	}
	if c.Store.Shared {
		c.Fingerprint = fingerprint(d.root)
	}
	c.Warnings = d.report.Warnings()
	return c, nil
}

// warnHoldsMessages adds one caution, at the first rule that can hold a private message.
func (c *Config) warnHoldsMessages(rule string, at *tomldoc.Node) {
	if c.Backend == nil && len(c.Cautions) == 0 {
		c.Cautions = append(c.Cautions, tomldoc.Problem{Pos: at.Pos, Message: fmt.Sprintf(
			`rule %q can hold private messages, and without a [backend] most servers take one only for 5 minutes to 2 hours; `+
				`add a [backend], or leave "message" out of the "on" of each rule that holds`, rule)})
	}
}

// Summary counts what a configuration holds.
func (c *Config) Summary() string {
	rules, tests := c.Policy.Len()
	return fmt.Sprintf("%s, %s passed", plural(rules, "rule"), plural(tests, "test"))
}

func plural(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
