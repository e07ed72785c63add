package mastodon

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/base/domain"
)

const (
	maxCommentLength = 1000
	// maxReportPages, of reportPage each, bound a search of the open reports.
	maxReportPages, reportPageSize = 10, 100
)

// record is an answer of which only the id matters.
type record struct{ ID string }

// report is a report in a form that is the same for the three servers.
type report struct {
	id, comment string
	by, about   member
	filed       time.Time
	statuses    []status
	resolved    bool
	// resolvedBy is empty if the server does not say.
	resolvedBy string
}

// concerns reports whether r cites the item. For an empty item, it reports whether r is about the
// account alone.
func (r report) concerns(item backend.Item) bool {
	if item.ID == "" {
		return !slices.ContainsFunc(r.statuses, status.isOriginal)
	}
	return slices.ContainsFunc(r.statuses, func(s status) bool { return s.ID == item.ID })
}

func (c *client) reportComment(call backend.Call) string {
	if c.resolvesReportMentions {
		call.Text = disableMentions(call.Text)
	}
	return truncate(call.Text, maxCommentLength)
}

func (c *client) fileReport(ctx context.Context, call backend.Call) (backend.Receipt, error) {
	body := struct {
		Account  string   `json:"account_id"`
		Statuses []string `json:"status_ids,omitempty"`
		Comment  string   `json:"comment"`
		// Forward is always false: it would show a spammer's server the rule that caught it.
		Forward bool `json:"forward"`
	}{Account: call.Account.ID, Comment: c.reportComment(call)}
	if call.Op == backend.ReportItem {
		body.Statuses = []string{call.Item.ID}
	}

	var made record
	err := c.write(ctx, http.MethodPost, "/api/v1/reports", body, &made)
	if isMissing(err) && domain.Of(call.Item.URL) == c.Domain && body.Statuses != nil {
		// A webhook also reports statuses that the gate's account may not read, and so cannot cite.
		// Put the link in the comment instead.
		body.Statuses, body.Comment = nil, truncate(call.Item.URL+"\n"+body.Comment, maxCommentLength)
		err = c.write(ctx, http.MethodPost, "/api/v1/reports", body, &made)
	}
	if err != nil {
		return backend.Receipt{}, ifMissing(err, backend.ErrUnknown)
	}
	return backend.Receipt{IDs: []string{made.ID}}, nil
}

// openReports returns the ids of those open reports on an account that match.
func (c *client) openReports(ctx context.Context, accountID string, matches func(report) bool) (ids []string, err error) {
	all, err := c.server.openReports(ctx, accountID)
	for _, r := range all {
		if !r.resolved && r.about.ID == accountID && matches(r) {
			ids = append(ids, r.id)
		}
	}
	return ids, err
}

func (c *client) resolveReports(ctx context.Context, call backend.Call) (done backend.Receipt, err error) {
	ids, err := c.openReports(ctx, call.Account.ID, func(r report) bool { return r.concerns(call.Item) })
	if len(ids) == 0 && err == nil {
		return done, backend.ErrAlready
	}
	if len(ids) == 0 || err != nil && !errors.Is(err, errTooLong) {
		return done, err
	}
	for _, id := range ids {
		if err := c.server.setResolved(ctx, id, true); err != nil {
			return done, err
		}
		done.IDs = append(done.IDs, id)
	}
	return done, nil
}

// withdrawReport resolves the gate's own report. Without a receipt, it finds the report by its text.
func (c *client) withdrawReport(ctx context.Context, call backend.Call, receipt backend.Receipt) error {
	ids := receipt.IDs
	if len(ids) == 0 {
		self, err := c.ownProfile(ctx)
		if err != nil {
			return err
		}
		ids, err = c.openReports(ctx, call.Account.ID, func(r report) bool {
			return r.by.ID == self.ID && strings.HasSuffix(r.comment, c.reportComment(call))
		})
		if err != nil {
			return err
		}
	}

	return undoEach(ids, func(id string) error {
		r, err := c.server.report(ctx, id)
		switch {
		case err != nil && !isMissing(err):
			return err
		case r.resolved:
			return backend.ErrAlready
		}
		return ifMissing(c.server.setResolved(ctx, id, true), backend.ErrAlready)
	})
}

// reopenReports reopens reports, except those that a moderator has resolved again since.
func (c *client) reopenReports(ctx context.Context, ids []string) error {
	if len(ids) == 0 {
		return refused("reopen reports", "their ids were not recorded")
	}

	self, err := c.ownProfile(ctx)
	if err != nil {
		return err
	}

	return undoEach(ids, func(id string) error {
		r, err := c.server.report(ctx, id)
		switch {
		case err != nil && !isMissing(err):
			return err
		case err == nil && !r.resolved:
			return backend.ErrAlready
		case r.resolvedBy != "" && r.resolvedBy != self.ID:
			return backend.ErrSuperseded
		}
		return ifMissing(c.server.setResolved(ctx, id, false), backend.ErrAlready)
	})
}
