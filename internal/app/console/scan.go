package console

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"time"

	"fedigate/internal/base/clip"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/span"
	"fedigate/internal/moderation/scan"
	"fedigate/internal/record/journal"
)

const (
	// scanTime is how long one request works on a scan. The page then has a button to go on.
	scanTime       = 10 * time.Second
	maxScanMatches = 100
)

type scanPage struct {
	// Target is what was typed: the address of a thread, an account, or a duration.
	Target string
	Apply  bool
	// Progress is nil until the form has been sent. Matches has those of the last request only.
	Progress *scan.Progress
	Matches  []journal.Record
}

// scanRequest reads what a moderator typed as the subject of a scan.
func (c *Console) scanRequest(target string) (scan.Request, error) {
	if target == "" {
		return scan.Request{}, errors.New("say what to scan")
	}
	if domain.Of(target) != "" {
		return scan.Request{URL: target}, nil
	}
	if length, err := span.Parse(target); err == nil {
		return scan.Request{Since: target, From: length.Before(c.deps.Now())}, nil
	}
	return scan.Request{User: strings.TrimPrefix(target, "@")}, nil
}

func (c *Console) showScan(ctx context.Context, req *request) error {
	page := &scanPage{Target: req.query("target")}
	form := view{name: "scan", Title: "Scan", Tab: "/more", Back: "/scan", Data: page}
	if req.r.Method != http.MethodPost {
		return c.render(ctx, req, form)
	}

	page.Target, page.Apply = strings.TrimSpace(req.field("target")), req.field("apply") != ""
	err := c.advanceScan(context.WithoutCancel(ctx), req, page)
	if q, ok := errors.AsType[confirmation](err); ok {
		return c.askToConfirm(ctx, req, q)
	}
	c.deps.Log.Info("console", "moderator", req.session.Name, "did", req.r.URL.Path,
		"to", clip.Start(page.Target, 200), "apply", page.Apply)
	if err != nil {
		form.Notice = &notice{Text: asSentence(clip.Start(err.Error(), 1000)), IsError: true}
		form.status = http.StatusUnprocessableEntity
	}
	return c.render(ctx, req, form)
}

// advanceScan takes steps of a scan for up to scanTime, and notes their results on the page.
func (c *Console) advanceScan(ctx context.Context, req *request, page *scanPage) error {
	r, err := c.scanRequest(page.Target)
	if err != nil {
		return err
	}
	isContinued := req.field("continue") != ""
	r.Apply, r.Restart, r.Ask = page.Apply, !isContinued, !isContinued && !req.isConfirmed()

	for started := time.Now(); time.Since(started) < scanTime && len(page.Matches) < maxScanMatches; {
		step, err := c.deps.Scan(ctx, r)
		if err != nil {
			return err
		}
		if step.Question != "" {
			return confirmation{Title: "Apply the rules?", Text: step.Question, Button: "Apply", Final: true}
		}
		page.Progress, page.Matches = &step.Progress, append(page.Matches, step.Matches...)
		if step.Done() || step.Pause > 0 {
			break
		}
		r.Restart, r.Ask = false, false
	}
	return nil
}
