// Package importer builds the TOML that `fedigate import` prints. Each subpackage reads the
// files of one tool, adds rules and settings to a File, and notes what it could not import.
//
// File.Finish then compiles the text as `check` would, together with the user's own
// configuration if there is one. Any rule, action or channel that fails is left out, with a
// note that says why. So an importer need not know what the backend can do, and the printed
// text always passes `check`.
//
// Start at File. The values that it takes are in toml.go.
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
	// Beside is the path of the configuration that will include the output, or "" if there is none.
	Beside string
	// Domain and Upstream override the values in the source.
	Domain, Upstream string
	// SecretsDir is the folder to which the source's secrets are written, or "".
	SecretsDir string
	Env        config.Env
	// Records is the store of the gate at Beside, or nil.
	Records store.Reader
	// Backend is the admin API of the gate at Beside, or nil if there is none or it does not answer.
	Backend backend.Content
}

// File collects the tables and notes of one import.
type File struct {
	tool string
	opts Options
	// existing is the tree of the configuration at Options.Beside, or nil.
	existing *tomldoc.Node
	ownHosts []string

	domain, upstream string
	blocks           []*block
	notes            []note
	// extraParagraphs are printed before the notes.
	extraParagraphs []string
	// usedNames holds "KIND NAME" for each name in use.
	usedNames map[string]bool
	// reserved holds the names from ReserveName that no rule has yet.
	reserved map[string]bool
	// secrets maps the path of each file to be written to the secret in it.
	secrets map[string]string
}

// New returns an empty File. The tool is the source's name as people know it, such as "ModShark".
func New(tool string, opts Options) *File {
	f := &File{
		tool:      tool,
		opts:      opts,
		usedNames: map[string]bool{},
		reserved:  map[string]bool{},
		secrets:   map[string]string{},
	}
	if opts.Beside != "" {
		draft := config.Read(opts.Beside)
		if settings, err := draft.Locations(); err == nil {
			f.existing, f.ownHosts = draft.Tree(), settings.Server.Hosts
		}
	} else if opts.Domain != "" {
		f.ownHosts = []string{opts.Domain}
	}
	f.markExistingNames()
	return f
}

// markExistingNames keeps the import from reusing a name in the user's configuration.
func (f *File) markExistingNames() {
	for _, kind := range []string{"rule", "condition", "list", "classifier"} {
		all := f.existing.Get(kind)
		if all == nil {
			continue
		}
		for _, n := range all.Children {
			f.usedNames[kind+" "+n.Name] = true
			// Rules and groups share one set of names, because a goto can lead to either.
			for _, label := range []*tomldoc.Node{n.Get("name"), n.Get("group")} {
				if label != nil && kind == "rule" {
					f.usedNames["rule "+label.Value] = true
				}
			}
		}
	}
}

// SetServer records the server's addresses as the source has them; either may be "". They are printed
// only if the output is a whole configuration.
func (f *File) SetServer(domain, upstream string) { f.domain, f.upstream = domain, upstream }

// OwnHosts returns the server's own hosts, if the configuration or the flags name them.
func (f *File) OwnHosts() []string { return f.ownHosts }

// Backend returns the admin API of the gate's server, or nil.
func (f *File) Backend() backend.Content { return f.opts.Backend }

// Records returns the gate's store, or nil if there is no existing configuration.
func (f *File) Records() store.Reader { return f.opts.Records }

// HasTable reports whether a table, such as "backend", will be in effect: either in the user's
// configuration, or from AddTable with all its secrets available.
func (f *File) HasTable(table string) bool {
	if f.existing.Get(table) != nil {
		return true
	}
	return slices.ContainsFunc(f.blocks, func(b *block) bool { return b.header == "["+table+"]" && !b.isCommentedOut })
}

// AddTable adds a table of settings, such as "backend" or "enforce". Call it once for each table.
// A key that the user's configuration already sets keeps the user's value.
func (f *File) AddTable(name, comment string, keys Table) {
	theirs := f.existing.Get(name)
	source := "[" + name + "]"
	hasSecret := slices.ContainsFunc(keys, func(p Pair) bool {
		_, isSecret := p.Value.(Secret)
		return isSecret
	})
	if theirs != nil && hasSecret {
		return // a mix of the keys of two logins would not work
	}

	keys = slices.DeleteFunc(slices.Clone(keys), func(p Pair) bool {
		set := theirs.Get(p.Key)
		if set != nil && set.String() != p.Value.inline() {
			f.Skip(source, "%s = %s, as %s is already set at %s", p.Key, p.Value.inline(), p.Key, set.Pos)
		}
		return set != nil
	})
	if len(keys) > 0 {
		f.add(&block{kind: settingsBlock, source: source, comment: comment, header: source, keys: keys})
	}
}

// AddChannel adds a [[notify]] table. The source names it in notes, in the old tool's words.
func (f *File) AddChannel(source string, keys Table) {
	f.add(&block{kind: channelBlock, source: source, comment: source, header: "[[notify]]", keys: keys})
}

// AddList adds a [list.NAME], and returns its name. A "file" must be an absolute path.
func (f *File) AddList(source, name string, keys Table) string {
	name = f.uniqueName("list", name)
	f.add(&block{kind: listBlock, source: source, header: "[list." + formatKey(name) + "]", keys: keys})
	return name
}

// NeedClassifier adds a [classifier.NAME] that is turned off, unless there is one with that name.
// Only the user can say which service may see the posts. scores says what it must score.
func (f *File) NeedClassifier(name, scores string) {
	if f.usedNames["classifier "+name] {
		return
	}
	f.usedNames["classifier "+name] = true

	header := "[classifier." + name + "]"
	advice := `replace enabled = false with the "url" of a service that scores ` + scores + "; see docs/classifiers.md"
	f.needsSetup(header, advice)
	f.add(&block{
		kind: settingsBlock, source: header, header: header, keys: Set("enabled", Flag(false)),
		comment: "To turn on the rules that use this, " + advice + ".",
	})
}

// AddCondition adds a [condition.NAME], and returns its name, for "is".
func (f *File) AddCondition(source, name string, tests Table) string {
	name = f.uniqueName("condition", name)
	f.add(&block{kind: conditionBlock, source: source, header: "[condition." + formatKey(name) + "]", keys: tests})
	return name
}

// Rule is a [[rule]].
type Rule struct {
	// Source says where the rule comes from, such as "banned_usernames, row 3". It is printed
	// above the rule, followed by Comment, and starts any note about the rule.
	Source, Comment string
	// Name is simplified and made unique, unless it comes from File.ReserveName.
	Name         string
	On           []string
	When, Unless Table
	Then         []string
	// Reason is a template. Pass text from the source through EscapeTemplate.
	Reason string
	// Extra holds any other key: "ban.duration", "group", "next", "mode", "on_unknown".
	Extra    Table
	Disabled bool
}

// ReserveName returns a unique name for a group, or for a later rule to which a goto leads.
func (f *File) ReserveName(wanted string) string {
	name := f.uniqueName("rule", wanted)
	f.reserved[name] = true
	return name
}

// AddRule adds a rule after those before it, and returns its name.
func (f *File) AddRule(r Rule) string {
	if !f.reserved[r.Name] {
		r.Name = f.uniqueName("rule", r.Name)
	}
	delete(f.reserved, r.Name)

	keys := slices.Concat(
		Set("name", Text(r.Name)).Set("on", Texts(r.On)),
		r.When.withPrefix("when"),
		r.Unless.withPrefix("unless"),
	).Set("then", Texts(r.Then))
	keys = append(keys, r.Extra...).Set("reason", Text(r.Reason))
	if r.Disabled {
		keys = keys.Set("enabled", Flag(false))
	}
	f.add(&block{
		kind:    ruleBlock,
		source:  r.Source,
		comment: strings.TrimSpace(r.Source + "\n" + r.Comment),
		header:  "[[rule]]",
		keys:    keys,
	})
	return r.Name
}

// ValidPatterns returns the regexes that the policy accepts, and notes the others, so that
// one bad pattern does not lose a whole rule.
func (f *File) ValidPatterns(source string, patterns ...string) (good Texts) {
	for _, p := range patterns {
		if _, err := match.Regex(p); err != nil {
			f.Skip(source, "%v", err)
		} else {
			good = append(good, p)
		}
	}
	return good
}

// EscapeTemplate rewrites "{word}" as "(word)", because a template would read it as a placeholder.
func EscapeTemplate(text string) string {
	for braced := regexp.MustCompile(`\{( *\w+ *)\}`); braced.MatchString(text); {
		text = braced.ReplaceAllString(text, "($1)")
	}
	return text
}

// uniqueName returns an unused name like the wanted one, in lower case with dashes between its words.
func (f *File) uniqueName(kind, wanted string) string {
	const maxLength = 60
	words := strings.FieldsFunc(strings.ToLower(wanted), func(r rune) bool {
		return !unicode.In(r, unicode.Letter, unicode.Mark, unicode.Digit) && r != '_'
	})
	plain := strings.TrimRight(fmt.Sprintf("%.*s", maxLength, strings.Join(words, "-")), "-")
	if plain == "" {
		plain = kind
	}
	name := plain
	for n := 2; f.usedNames[kind+" "+name]; n++ {
		name = fmt.Sprint(plain, "-", n)
	}
	f.usedNames[kind+" "+name] = true
	return name
}
