package survey

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/base/clip"
	"fedigate/internal/moderation/watch"
)

const (
	// maxReportBatches bounds the calls for one list of reports.
	maxReportBatches = 10
	maxReportText    = 1000
)

// ErrNoReports is returned if the gate cannot read the server's reports.
var ErrNoReports = errors.New("the gate cannot read your server's reports")

// Report is an open report by a user of the server. Its JSON form is what `reports --json` prints.
type Report struct {
	ID       string    `json:"id"`
	Time     time.Time `json:"time"`
	Reporter string    `json:"reporter"`
	Reason   string    `json:"reason,omitempty"`
	// Author is the actor id of whoever was reported. Item is empty if the report is about the account.
	Author string `json:"author,omitempty"`
	Item   string `json:"item,omitempty"`
	// Text is the start of the item, if that is public.
	Text string `json:"text,omitempty"`
}

// Reports lists the open reports that the server's own users have filed, newest first. A report
// on several posts is listed once for each. isComplete is false if the server has more.
func Reports(ctx context.Context, connection *drivers.Connection) (reports []Report, isComplete bool, err error) {
	if connection == nil {
		return nil, false, fmt.Errorf("%w without a [backend] in the configuration", ErrNoReports)
	}
	server, err := connection.Server(ctx)
	if err != nil {
		return nil, false, err
	}
	if _, canRead := server.Can[backend.Reports]; !canRead {
		return nil, false, fmt.Errorf("%w: %s does not list them", ErrNoReports, server.Name)
	}
	self, err := server.Self(ctx)
	if err != nil {
		return nil, false, err
	}

	seen := map[[2]string]bool{}
	batch := backend.Batch{More: true}
	for calls := 0; batch.More && calls < maxReportBatches; calls++ {
		batch, err = server.Poll(ctx, backend.Reports, batch.Cursor)
		if err != nil {
			return nil, false, err
		}
		for i := range batch.Entries {
			entry := &batch.Entries[i]
			report := reportOf(entry)
			key := [2]string{report.ID, report.Item}
			if entry.Author.Local && entry.Author.ID != self.ID && !seen[key] {
				seen[key] = true
				reports = append(reports, report)
			}
		}
	}
	slices.SortStableFunc(reports, func(a, b Report) int { return b.Time.Compare(a.Time) })
	return reports, !batch.More && batch.Gap == "", nil
}

func reportOf(e *backend.Entry) Report {
	report := Report{ID: e.Item.ID, Time: e.Published, Reporter: e.Author.Handle, Reason: clip.Start(e.Body, maxReportText)}
	if e.Reported == nil {
		return report
	}
	report.Author = e.Reported.Author.URL
	if e.Reported.Kind != inspect.KindMessage {
		report.Item = e.Reported.Item.URL
	}
	report.Text = clip.Start(watch.PublicText(e.Reported), maxReportText)
	return report
}
