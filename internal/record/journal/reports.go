package journal

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"fedigate/inspect"
	"fedigate/internal/base/clip"
	"fedigate/internal/store"
)

// maxKeptReports bounds the reports that are shown with one decision. Further ones are only logged.
const maxKeptReports = 50

// KeptReport is a report about a stopped post. The gate did not forward the report, because the server
// would then have fetched the post. Its JSON form is stored, and is printed by `explain --json`.
type KeptReport struct {
	Time time.Time `json:"time"`
	// Reporter is the actor that made it. Proven is set if that actor signed it.
	Reporter string `json:"reporter"`
	Proven   bool   `json:"proven"`
	// Item is the post that is reported: the one that was stopped, or a reply to it.
	Item string `json:"item"`
	// Reason is kept whatever log.keep_private says, since moderators get no other copy.
	Reason string `json:"reason,omitempty"`
}

func reportsPrefix(decision string) string { return "kept report " + strings.ToLower(decision) + " " }

// KeepReport returns the changes that attach a report on item to the decision that stopped the item. A
// second report by the same reporter, through the same carrier, replaces the first.
func (j *Journal) KeepReport(
	ctx context.Context, decision, item string, report *inspect.Event, retention time.Duration,
) ([]store.Change, error) {
	others, err := KeptReports(ctx, j.store, decision)
	if err != nil || len(others) >= maxKeptReports {
		return nil, err
	}
	kept := KeptReport{
		Time: j.now().UTC(), Reporter: clip.Start(report.Author, maxName), Proven: report.Proof == inspect.ProvenAuthor,
		Item: clip.Start(item, maxName), Reason: excerpt(&report.Content),
	}
	value, err := json.Marshal(kept)
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %q %q %t", item, report.Author, report.Carrier.ID, report.Carrier.Verified))
	key := fmt.Sprintf("%s%x", reportsPrefix(decision), sum[:12])
	return []store.Change{{Bucket: store.Recorded, Key: key, Value: value, Expires: kept.Time.Add(retention)}}, err
}

// KeptReports returns the reports that are shown with a decision, oldest first.
func KeptReports(ctx context.Context, s store.Reader, decision string) ([]KeptReport, error) {
	var all []KeptReport
	var decodeErr error
	err := s.Scan(ctx, store.WithPrefix(store.Recorded, reportsPrefix(decision)), func(_ string, value []byte) bool {
		var r KeptReport
		decodeErr = json.Unmarshal(value, &r)
		if decodeErr == nil {
			all = append(all, r)
		}
		return decodeErr == nil
	})
	slices.SortStableFunc(all, func(a, b KeptReport) int { return a.Time.Compare(b.Time) })
	return all, errors.Join(err, decodeErr)
}
