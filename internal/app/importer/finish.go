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

// trialName is the file name of the output in the compiler's messages.
const trialName = "the import"

// Output is a finished import.
type Output struct {
	// TOML is for standard output, and holds the Notes as comments.
	TOML string
	// Notes is for standard error.
	Notes string
}

// Finish writes the secrets to their files, and returns an output that passes `check`. Call it once.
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
	// Leaving one block out can break another, so compile until nothing fails.
	for passed := false; !passed; {
		var err error
		passed, err = f.compileAndPrune(ctx, server)
		if err != nil {
			return Output{}, err
		}
	}

	notes := strings.Join(append(f.paragraphs(), wrap(f.nextSteps(server), "", "")), "\n")
	var out outputText
	out.WriteString(formatComment("Imported from "+f.tool+".") + "#\n")
	out.WriteString(strings.ReplaceAll(commentOut(strings.TrimSpace(notes))+"\n", "# \n", "#\n"))
	for _, b := range f.blocks {
		b.write(&out, false)
	}
	return Output{TOML: out.String(), Notes: notes}, nil
}

// addServer adds and returns a [server] table, unless the output will be included in an
// existing configuration. The table is commented out if its domain or upstream is unknown.
func (f *File) addServer() *block {
	if f.opts.Beside != "" {
		return nil
	}
	domain := cmp.Or(f.opts.Domain, f.domain)
	upstream := cmp.Or(f.opts.Upstream, f.upstream)
	b := &block{
		source:         "[server]",
		header:         "[server]",
		isCommentedOut: domain == "" || upstream == "",
		keys: Table{
			{"domain", Text(cmp.Or(domain, "social.example"))},
			{"upstream", Text(cmp.Or(upstream, "http://127.0.0.1:3000"))},
		},
	}
	f.blocks = slices.Insert(f.blocks, 0, b)
	return b
}

// nextSteps tells the user how to put the output to use.
func (f *File) nextSteps(server *block) string {
	rules := 0
	for _, b := range f.blocks {
		if b.kind == ruleBlock && !b.isOmitted {
			rules++
		}
	}
	count := fmt.Sprintf("Rules imported: %d. ", rules)
	switch {
	case server == nil:
		return count + fmt.Sprintf(`Save this beside %s, and name it in that file's first line, `+
			`as in include = ["imported.toml"].`, f.opts.Beside)
	case server.isCommentedOut:
		return count + `Name this file in the first line of your configuration, as in include = ["imported.toml"]. ` +
			`For one that stands alone, import again with --domain and --upstream.`
	}
	return count + "This file is a whole configuration. " +
		"For one to include in another, import again with -c and that other's path."
}

// compileAndPrune compiles the output, and removes the parts that fail. It reports whether
// the output compiled with nothing to remove.
func (f *File) compileAndPrune(ctx context.Context, server *block) (passed bool, err error) {
	var out outputText
	for _, b := range f.blocks {
		b.write(&out, true)
	}
	if server != nil && server.isCommentedOut {
		out.addLine("[server]\ndomain = 'import.invalid'\nupstream = 'http://import.invalid'", lineOwner{})
	}

	cfg, err := config.ReadWith(f.opts.Beside, trialName, []byte(out.String())).Compile(ctx, f.opts.Env)
	if err == nil {
		for _, w := range cfg.Warnings {
			if b := out.ownerOf(w).block; b != nil {
				f.Warn(b.source, "check warns that %s", w.Message)
			}
		}
		return true, nil
	}

	problems, _ := errors.AsType[tomldoc.Problems](err)
	ours := slices.DeleteFunc(slices.Clone(problems), func(p tomldoc.Problem) bool { return out.ownerOf(p).block == nil })
	if len(ours) > 0 {
		// A bad --domain or --upstream is the user's mistake, and not something to leave out.
		hasServerFlag := f.opts.Domain != "" || f.opts.Upstream != ""
		if out.ownerOf(ours[0]).block == server && hasServerFlag {
			return false, errors.New(ours[0].Message)
		}
		f.leaveOutAll(&out, ours)
		for _, p := range ours {
			b := out.ownerOf(p).block
			if b.isOmitted && b.endsGroup() { // without this rule, the later rules would match more items
				return false, fmt.Errorf("%s: %s", b.source, p.Message)
			}
		}
		return false, nil
	}

	if len(problems) == 0 || slices.ContainsFunc(problems, func(p tomldoc.Problem) bool { return p.File == trialName }) {
		return false, err
	}
	// The remaining problems are in the user's own tests, to which the new rules give another verdict.
	for _, p := range problems {
		f.needsSetup(p.Pos.String(),
			"with these rules your configuration fails its check, until you change one or the other: "+p.Message)
	}
	return true, nil
}

// ownerOf returns the owner of the line that has a problem, or the zero value if the line is not ours.
func (p *outputText) ownerOf(problem tomldoc.Problem) lineOwner {
	if problem.File != trialName || problem.Line < 1 || problem.Line > len(p.owners) {
		return lineOwner{}
	}
	return p.owners[problem.Line-1]
}

func (f *File) leaveOutAll(out *outputText, problems tomldoc.Problems) {
	// The problems are in the order of the text. A problem in a settings table may be the cause
	// of all later ones, so only that table is left out in this round.
	first := out.ownerOf(problems[0]).block
	for i, p := range problems {
		at := out.ownerOf(p)
		isSameAction := i > 0 && at.action != "" && at == out.ownerOf(problems[i-1])
		if !isSameAction && (first.kind > settingsBlock || at.block == first) {
			f.leaveOut(at, p.Message)
		}
	}
}

// leaveOut removes the smallest part that fixes a problem: one action, or else the whole block.
func (f *File) leaveOut(at lineOwner, why string) {
	b := at.block
	if strings.Contains(why, "[backend]") {
		why += `: a table with the token of an admin account, as in token = "env:BACKEND_TOKEN"`
	}

	isKnownAction := action.Lookup(action.Name(at.action)).Name != ""
	switch {
	case isKnownAction && !slices.Contains(b.unsupportedActions, at.action):
		b.unsupportedActions = append(b.unsupportedActions, at.action)
		f.needsSetup(b.source, strings.TrimPrefix(why, "then: "))
	case b.kind <= channelBlock:
		b.isCommentedOut = true
		f.needsSetup(b.source, "commented out: "+why)
	default:
		b.isOmitted = true
		f.Skip(b.source, "%s", why)
	}
}
