// Package importer builds the TOML that `fedigate import` prints. A subpackage reads
// one tool's files and fills a File, and says what it could not carry over.
//
// Finish then compiles the text as `check` would, beside the user's own configuration
// if there is one. Whatever fails is left out, with a note that says why: a rule, one
// action of a rule, a channel. So an importer need not know what the backend
// can do, and what is printed passes `check`.
package importer

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"fedigate/internal/backend"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/config"
	"fedigate/internal/match"
	"fedigate/internal/store"
)

// Options says where the output will be used.
type Options struct {
	// Beside is the path of the configuration that will include it, or "" if there is none.
	Beside string
	// Domain and Upstream take the place of the source's.
	Domain, Upstream string
	// SecretsDir is the folder to which the source's secrets are written, or "".
	SecretsDir string
	Env        config.Env
	// Records is the store of the gate at Beside, or nil.
	Records store.Reader
	// Backend is the server of the gate at Beside, or nil if it has none that answers.
	Backend backend.Content
}

// File is an output in the making.
type File struct {
	tool string
	opts Options
	// existing is the tree of the configuration at Options.Beside, or nil.
	existing *tomldoc.Node
	own      []string

	domain, upstream string
	blocks           []*block
	notes            []note
	told             []string
	// taken holds "KIND NAME" for each name in use, and reserved the rules' from Name.
	taken, reserved map[string]bool
	secrets         map[string]string
}

// New returns an empty File. Tool is the source's name for people, such as "ModShark".
func New(tool string, opts Options) *File {
	f := &File{tool: tool, opts: opts, taken: map[string]bool{}, reserved: map[string]bool{}, secrets: map[string]string{}}
	if opts.Beside != "" {
		draft := config.Read(opts.Beside)
		if settings, err := draft.Places(); err == nil {
			f.existing, f.own = draft.Tree(), settings.Server.Hosts
		}
	} else if opts.Domain != "" {
		f.own = []string{opts.Domain}
	}
	for _, kind := range []string{"rule", "condition", "list"} {
		if all := f.existing.Get(kind); all != nil {
			for _, n := range all.Children {
				f.taken[kind+" "+n.Name] = true
				for _, label := range []*tomldoc.Node{n.Get("name"), n.Get("group")} {
					if label != nil && kind == "rule" {
						f.taken["rule "+label.Value] = true
					}
				}
			}
		}
	}
	return f
}

// Server gives what the source says of the server; either may be "". It is written
// only if the output is to stand alone.
func (f *File) Server(domain, upstream string) { f.domain, f.upstream = domain, upstream }

// Own returns the server's own hosts, as far as the configuration or the flags say.
func (f *File) Own() []string { return f.own }

// Backend returns the gate's server, or nil.
func (f *File) Backend() backend.Content { return f.opts.Backend }

// Records returns the gate's store, or nil if the output is beside no configuration.
func (f *File) Records() store.Reader { return f.opts.Records }

// Has reports whether a table, such as "backend", will be in force: that of the user's
// configuration, or one from Table whose secrets can be had.
func (f *File) Has(table string) bool {
	return f.existing.Get(table) != nil || slices.ContainsFunc(f.blocks, func(b *block) bool { return b.header == "["+table+"]" && !b.off })
}

// Table adds settings, such as "backend" or "enforce"; call it once for each. What
// the user's configuration has already stands.
func (f *File) Table(name, comment string, keys Table) {
	theirs, source := f.existing.Get(name), "["+name+"]"
	if theirs != nil && slices.ContainsFunc(keys, func(p Pair) bool { _, ok := p.Value.(Secret); return ok }) {
		return // half of one login and half of another would be neither
	}
	keys = slices.DeleteFunc(slices.Clone(keys), func(p Pair) bool {
		set := theirs.Get(p.Key)
		if set != nil && set.String() != p.Value.inline() {
			f.Skip(source, "%s = %s, as %s is already set at %s", p.Key, p.Value.inline(), p.Key, set.Pos)
		}
		return set != nil
	})
	if len(keys) > 0 {
		f.add(&block{kind: settings, source: source, comment: comment, header: source, keys: keys})
	}
}

// Notify adds a channel. Source names it in notes, in the old tool's words.
func (f *File) Notify(source string, keys Table) {
	f.add(&block{kind: channel, source: source, comment: source, header: "[[notify]]", keys: keys})
}

// List adds a [list.NAME], and returns its name. A "file" must be an absolute path.
func (f *File) List(source, name string, keys Table) string {
	name = f.unique("list", name)
	f.add(&block{kind: listing, source: source, header: "[list." + key(name) + "]", keys: keys})
	return name
}

// Condition adds a [condition.NAME], and returns its name, for "is".
func (f *File) Condition(source, name string, tests Table) string {
	name = f.unique("condition", name)
	f.add(&block{kind: condition, source: source, header: "[condition." + key(name) + "]", keys: tests})
	return name
}

// Rule is a [[rule]].
type Rule struct {
	// Source says where it comes from, such as "banned_usernames, row 3". It stands above
	// the rule, with Comment, and heads any note on it.
	Source, Comment string
	// Name is made plain and unique, unless it comes from File.Name.
	Name         string
	On           []string
	When, Unless Table
	Then         []string
	// Reason is a template; see Plain.
	Reason string
	// More holds any other key: "ban.duration", "group", "next", "mode", "on_unknown".
	More     Table
	Disabled bool
}

// Name reserves a name for a later rule or for a group, as a goto needs.
func (f *File) Name(wanted string) string {
	name := f.unique("rule", wanted)
	f.reserved[name] = true
	return name
}

// Rule adds a rule after those before it, and returns its name.
func (f *File) Rule(r Rule) string {
	if !f.reserved[r.Name] {
		r.Name = f.unique("rule", r.Name)
	}
	delete(f.reserved, r.Name)
	keys := slices.Concat(Set("name", Text(r.Name)).Set("on", Texts(r.On)), r.When.under("when"), r.Unless.under("unless"))
	keys = append(keys.Set("then", Texts(r.Then)), r.More...).Set("reason", Text(r.Reason))
	if r.Disabled {
		keys = keys.Set("enabled", Flag(false))
	}
	f.add(&block{kind: rule, source: r.Source, comment: strings.TrimSpace(r.Source + "\n" + r.Comment), header: "[[rule]]", keys: keys})
	return r.Name
}

// Patterns returns those of a source's regexes that the policy takes, and notes the
// others, so that one bad pattern does not cost a whole rule.
func (f *File) Patterns(source string, patterns ...string) (good Texts) {
	for _, p := range patterns {
		if _, err := match.Regex(p); err != nil {
			f.Skip(source, "%v", err)
		} else {
			good = append(good, p)
		}
	}
	return good
}

// Plain makes a text fit for a template, where "{word}" would be a placeholder.
func Plain(text string) string {
	for braced := regexp.MustCompile(`\{( *\w+ *)\}`); braced.MatchString(text); {
		text = braced.ReplaceAllString(text, "($1)")
	}
	return text
}

// unique returns a name in lower case, with dashes between its words, that no other has.
func (f *File) unique(kind, wanted string) string {
	const longest = 60
	words := strings.FieldsFunc(strings.ToLower(wanted), func(r rune) bool {
		return !unicode.In(r, unicode.Letter, unicode.Mark, unicode.Digit) && r != '_'
	})
	plain := strings.TrimRight(fmt.Sprintf("%.*s", longest, strings.Join(words, "-")), "-")
	if plain == "" {
		plain = kind
	}
	name := plain
	for n := 2; f.taken[kind+" "+name]; n++ {
		name = fmt.Sprint(plain, "-", n)
	}
	f.taken[kind+" "+name] = true
	return name
}
