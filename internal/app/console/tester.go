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
	maxDraftBytes = 32 << 10
	replayTimeout = 20 * time.Second
	maxExamples   = 3

	exampleRule = `[[rule]]
name = "my-rule"
when.text = 'crypto bonus'
then = ["hold"]
`
)

// draftMessage is an error or a warning about a draft rule. Text is the line that it refers to.
type draftMessage struct {
	Line          int
	Text, Message string
}

type testerPage struct {
	Draft            string
	Errors, Warnings []draftMessage
	// Passed is set once the draft has compiled, and its tests have passed.
	Passed bool
	// Problem says why the draft was not checked, or not replayed.
	Problem string
	Report  *replay.Report
}

func (c *Console) showRuleTester(ctx context.Context, req *request) error {
	page := testerPage{Draft: exampleRule}
	if req.r.Method == http.MethodPost {
		// A browser sends CRLF whatever was typed.
		page.Draft = strings.ReplaceAll(req.field("draft"), "\r\n", "\n")
		if err := c.testDraft(ctx, &page); err != nil {
			return err
		}
	}
	return c.render(ctx, req, view{name: "tester", Title: "Rule tester", Tab: "/more", Data: page})
}

// testDraft compiles the page's draft and replays it on recent deliveries. Only one draft runs at a time.
func (c *Console) testDraft(ctx context.Context, page *testerPage) error {
	switch {
	case strings.TrimSpace(page.Draft) == "":
		page.Problem = "Paste a rule first."
		return nil
	case len(page.Draft) > maxDraftBytes:
		page.Problem = "This is over " + formatCount(maxDraftBytes>>10) + " KB. Try fewer rules at a time."
		return nil
	case !c.replaySlots.TryAcquire(1):
		page.Problem = "Another rule is being tried just now. Try again in a moment."
		return nil
	}
	defer c.replaySlots.Release(1)
	ctx, cancel := context.WithTimeout(ctx, replayTimeout)
	defer cancel()

	running := c.deps.Config()
	draft, err := replay.Check(ctx, c.deps.Replay, running, c.configPath, []byte(page.Draft))
	if problems, ok := errors.AsType[tomldoc.Problems](err); ok {
		page.Errors = draftMessages(problems, page.Draft)
		if len(page.Errors) == 0 {
			page.Problem = "The gate's own configuration has a mistake, or this does not fit with it. " +
				"Your admin can see which with fedigate check."
		}
		return nil
	}
	if err != nil {
		return err
	}

	page.Passed = true
	page.Warnings = draftMessages(draft.Warnings, page.Draft)
	report, err := replay.Run(ctx, c.deps.Replay, running, draft, replay.Options{Examples: maxExamples})
	if errors.Is(err, replay.ErrOff) {
		page.Problem = "It was not replayed, as the gate keeps no recent deliveries. " +
			"Your admin can turn that on with replay.sample."
		return nil
	}
	page.Report = &report
	return err
}

// draftMessages returns the problems that are in the draft. It leaves out those in the admin's
// files, because a message may quote those files.
func draftMessages(problems tomldoc.Problems, draft string) (all []draftMessage) {
	const maxMessages = 20
	lines := strings.Split(draft, "\n")
	for _, p := range problems {
		if p.File != config.PastedName || len(all) == maxMessages {
			continue
		}
		r := draftMessage{Line: p.Line, Message: p.Message}
		if p.Line > 0 && p.Line <= len(lines) {
			r.Text = lines[p.Line-1]
		}
		all = append(all, r)
	}
	return all
}
