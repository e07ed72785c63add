package misskey

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"fedigate/internal/backend"
)

const (
	listReports = "admin/abuse-user-reports"
	maxComment  = 2048
)

// report is always about a user. A note can be named only in its comment.
type report struct {
	record
	ReporterID, TargetUserID, Comment string
	Resolved                          bool
	CreatedAt                         time.Time
	Reporter, TargetUser              user
}

// reportComment returns a report's text. It links to a reported note in the same way as Misskey's own
// client.
func (s *server) reportComment(c backend.Call) string {
	if c.Op == backend.ReportItem {
		return truncate("Note: "+s.localURL("notes", c.Item.ID)+"\n-----\n"+c.Text, maxComment)
	}
	return truncate(c.Text, maxComment)
}

func (s *server) resolveOpen(ctx context.Context, c backend.Call) (backend.Receipt, error) {
	return s.resolve(ctx, c.Account.ID, func(r report) bool {
		if c.Item.ID == "" {
			return true
		}
		// A report from another server ends in a JSON array of addresses.
		words := strings.FieldsFunc(r.Comment, func(r rune) bool { return strings.ContainsRune(" \t\r\n\"", r) })
		return slices.Contains(words, c.Item.URL) || slices.Contains(words, s.localURL("notes", c.Item.ID))
	})
}

// withdrawReport finds our report by its text, since filing it returns no id.
func (s *server) withdrawReport(ctx context.Context, c backend.Call) error {
	self, err := s.selfID(ctx)
	if err == nil {
		comment := s.reportComment(c)
		_, err = s.resolve(ctx, c.Account.ID, func(r report) bool { return r.ReporterID == self && r.Comment == comment })
	}
	return err
}

// resolve closes the chosen open reports about a user, without forwarding them.
func (s *server) resolve(
	ctx context.Context, userID string, chosen func(report) bool,
) (receipt backend.Receipt, err error) {
	var ids []string
	incomplete, err := walk(ctx, s, listReports, params{State: "unresolved"}, maxPages, func(r report) bool {
		if r.TargetUserID == userID && !r.Resolved && chosen(r) {
			ids = append(ids, r.ID)
		}
		return true
	})
	if err != nil {
		return receipt, err
	}

	for _, id := range ids {
		err := s.call(ctx, "admin/resolve-abuse-user-report", params{ReportID: id}, nil)
		if err == nil {
			receipt.IDs = append(receipt.IDs, id)
		} else if !errors.Is(err, backend.ErrUnknown) {
			return receipt, err
		}
	}

	switch {
	case len(receipt.IDs) > 0:
		return receipt, nil
	case incomplete:
		return receipt, refuse(listReports, fmt.Sprintf("it is not among the newest %d open reports", maxPages*pageSize))
	}
	return receipt, backend.ErrAlready
}
