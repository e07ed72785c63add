package console

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"time"

	"fedigate/internal/base/tomldoc"
	"fedigate/internal/config"
	"fedigate/internal/moderation/replay"
)

const (
	maxDraft   = 32 << 10
	replayTime = 20 * time.Second
	examples   = 3

	exampleRule = `[[rule]]
name = "my-rule"
when.text = 'crypto bonus'
then = ["hold"]
`
)

// remark is an error or a warning, with the line that it is about.
type remark struct {
	Line          int
	Text, Message string
}

type testerPage struct {
	Draft            string
	Errors, Warnings []remark
	// Passed is set once the draft has compiled, and its tests have passed.
	Passed bool
	// Trouble says why it was not checked, or not replayed.
	Trouble string
	Report  *replay.Report
}

func (c *Console) tester(ctx context.Context, v *visit) error {
	page := testerPage{Draft: exampleRule}
	if v.r.Method == http.MethodPost {
		// A browser sends CRLF whatever was typed.
		page.Draft = strings.ReplaceAll(v.field("draft"), "\r\n", "\n")
		if err := c.try(ctx, &page); err != nil {
			return err
		}
	}
	return c.show(ctx, v, view{name: "tester", Title: "Rule tester", Tab: "/rules", Data: page})
}

func (c *Console) try(ctx context.Context, page *testerPage) error {
	switch {
	case strings.TrimSpace(page.Draft) == "":
		page.Trouble = "Paste a rule first."
		return nil
	case len(page.Draft) > maxDraft:
		page.Trouble = "This is over " + count(maxDraft>>10) + " KB. Try fewer rules at a time."
		return nil
	case !c.trying.TryAcquire(1):
		page.Trouble = "Another rule is being tried just now. Try again in a moment."
		return nil
	}
	defer c.trying.Release(1)
	ctx, cancel := context.WithTimeout(ctx, replayTime)
	defer cancel()

	running := c.src.Config()
	draft, err := replay.Check(ctx, c.src.Replay, running, c.configPath, []byte(page.Draft))
	if problems, ok := errors.AsType[tomldoc.Problems](err); ok {
		page.Errors = remarks(problems, page.Draft)
		if len(page.Errors) == 0 {
			page.Trouble = "The gate's own configuration has a mistake, or this does not fit with it. Your admin can see which with fedigate check."
		}
		return nil
	}
	if err != nil {
		return err
	}
	page.Passed, page.Warnings = true, remarks(draft.Warnings, page.Draft)
	report, err := replay.Run(ctx, c.src.Replay, running, draft, replay.Options{Examples: examples})
	if errors.Is(err, replay.ErrOff) {
		page.Trouble = "It was not replayed, as the gate keeps no recent deliveries. Your admin can turn that on with replay.sample."
		return nil
	}
	page.Report = &report
	return err
}

// remarks leaves out what is said of the admin's files, since that may quote them.
func remarks(problems tomldoc.Problems, draft string) (all []remark) {
	const most = 20
	lines := strings.Split(draft, "\n")
	for _, p := range problems {
		if p.File != config.PastedName || len(all) == most {
			continue
		}
		r := remark{Line: p.Line, Message: p.Message}
		if p.Line > 0 && p.Line <= len(lines) {
			r.Text = lines[p.Line-1]
		}
		all = append(all, r)
	}
	return all
}
