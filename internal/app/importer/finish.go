package importer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"fedigate/internal/base/tomldoc"
	"fedigate/internal/config"
	"fedigate/internal/match/action"
)

// trialName stands for the output in the compiler's messages.
const trialName = "the import"

// Output is a finished import.
type Output struct {
	// TOML is for standard output, and holds the Notes as comments.
	TOML string
	// Notes is for standard error.
	Notes string
}

// Finish writes the secrets, and returns a text that passes `check`. Call it once.
func (f *File) Finish(ctx context.Context) (Output, error) {
	if f.opts.Beside != "" {
		if _, err := config.Read(f.opts.Beside).Compile(ctx, f.opts.Env); err != nil {
			return Output{}, err
		}
	}
	if err := f.writeSecrets(); err != nil {
		return Output{}, err
	}
	server := f.addServer()
	slices.SortStableFunc(f.blocks, func(a, b *block) int { return cmp.Compare(a.kind, b.kind) })
	for passed := false; !passed; {
		var err error
		passed, err = f.try(ctx, server)
		if err != nil {
			return Output{}, err
		}
	}
	notes := strings.Join(append(f.paragraphs(), wrap(f.use(server), "", "")), "\n")
	var out page
	out.WriteString(comment("Imported from "+f.tool+".") + "#\n")
	out.WriteString(strings.ReplaceAll(commentOut(strings.TrimSpace(notes))+"\n", "# \n", "#\n"))
	for _, b := range f.blocks {
		b.write(&out, false)
	}
	return Output{TOML: out.String(), Notes: notes}, nil
}

// addServer returns the [server] of an output that is beside no configuration. It is
// off while a key is missing.
func (f *File) addServer() *block {
	if f.opts.Beside != "" {
		return nil
	}
	domain, upstream := cmp.Or(f.opts.Domain, f.domain), cmp.Or(f.opts.Upstream, f.upstream)
	b := &block{
		source: "[server]", header: "[server]", off: domain == "" || upstream == "",
		keys: Table{{"domain", Text(cmp.Or(domain, "social.example"))}, {"upstream", Text(cmp.Or(upstream, "http://127.0.0.1:3000"))}},
	}
	f.blocks = slices.Insert(f.blocks, 0, b)
	return b
}

// use says how to put the output to use.
func (f *File) use(server *block) string {
	rules := 0
	for _, b := range f.blocks {
		if b.kind == rule && !b.dropped {
			rules++
		}
	}
	count := fmt.Sprintf("Rules imported: %d. ", rules)
	switch {
	case server == nil:
		return count + fmt.Sprintf(`Save this beside %s, and name it in that file's first line, as in include = ["imported.toml"].`, f.opts.Beside)
	case server.off:
		return count + `Name this file in the first line of your configuration, as in include = ["imported.toml"]. For one that stands alone, import again with --domain and --upstream.`
	}
	return count + "This file is a whole configuration. For one to include in another, import again with -c and that other's path."
}

// try compiles the output, and leaves out what fails. It reports whether nothing did.
func (f *File) try(ctx context.Context, server *block) (passed bool, err error) {
	var out page
	for _, b := range f.blocks {
		b.write(&out, true)
	}
	if server != nil && server.off {
		out.line("[server]\ndomain = 'import.invalid'\nupstream = 'http://import.invalid'", place{})
	}
	cfg, err := config.ReadWith(f.opts.Beside, trialName, []byte(out.String())).Compile(ctx, f.opts.Env)
	if err == nil {
		for _, w := range cfg.Warnings {
			if b := out.at(w).block; b != nil {
				f.Warn(b.source, "check warns that %s", w.Message)
			}
		}
		return true, nil
	}
	problems, _ := errors.AsType[tomldoc.Problems](err)
	ours := slices.DeleteFunc(slices.Clone(problems), func(p tomldoc.Problem) bool { return out.at(p).block == nil })
	if len(ours) > 0 {
		if out.at(ours[0]).block == server && f.opts.Domain+f.opts.Upstream != "" {
			return false, errors.New(ours[0].Message)
		}
		f.leaveOutAll(&out, ours)
		for _, p := range ours {
			if b := out.at(p).block; b.dropped && b.shields() { // without it, later rules would hit more
				return false, fmt.Errorf("%s: %s", b.source, p.Message)
			}
		}
		return false, nil
	}
	if len(problems) == 0 || slices.ContainsFunc(problems, func(p tomldoc.Problem) bool { return p.File == trialName }) {
		return false, err
	}
	// The user's own tests, which the new rules give another verdict.
	for _, p := range problems {
		f.notes = append(f.notes, note{waiting, p.Pos.String(), "with these rules your configuration fails its check, until you change one or the other: " + p.Message})
	}
	return true, nil
}

func (p *page) at(problem tomldoc.Problem) place {
	if problem.File != trialName || problem.Line < 1 || problem.Line > len(p.places) {
		return place{}
	}
	return p.places[problem.Line-1]
}

func (f *File) leaveOutAll(out *page, problems tomldoc.Problems) {
	// They come in the order of the text, and one with settings may cause the later ones.
	first := out.at(problems[0]).block
	for i, p := range problems {
		at := out.at(p)
		again := i > 0 && at.action != "" && at == out.at(problems[i-1])
		if !again && (first.kind > settings || at.block == first) {
			f.leaveOut(at, p.Message)
		}
	}
}

func (f *File) leaveOut(at place, why string) {
	b := at.block
	if strings.Contains(why, "[backend]") {
		why += `: a table with the token of an admin account, as in token = "env:BACKEND_TOKEN"`
	}
	switch {
	case action.Lookup(action.Name(at.action)).Name != "" && !slices.Contains(b.withheld, at.action):
		b.withheld = append(b.withheld, at.action)
		f.notes = append(f.notes, note{waiting, b.source, strings.TrimPrefix(why, "then: ")})
	case b.kind <= channel:
		b.off = true
		f.notes = append(f.notes, note{waiting, b.source, "commented out: " + why})
	default:
		b.dropped = true
		f.Skip(b.source, "%s", why)
	}
}
