package console

import (
	"context"
	"slices"
	"time"

	"fedigate/internal/match/campaign"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/stats"
	"fedigate/policy"
)

const (
	// Campaigns are looked for among the newest waveRecords decisions of waveWindow.
	waveWindow  = time.Hour
	waveRecords = 1000
	waveAuthors = 3
	maxWaves    = 4
)

// wave is like items from several accounts, on which rules fired.
type wave struct {
	Latest                *journal.Record
	Items, Authors, Hosts int
	// Passed counts those that reached the server all the same.
	Passed int
	// Partial is set when the log holds more than was looked through.
	Partial bool
}

func (c *Console) waves(ctx context.Context) ([]wave, error) {
	var records []*journal.Record
	var texts []string
	seen := 0
	err := journal.New(c.src.Store, c.src.Now).Each(ctx, c.src.Now().Add(-waveWindow), func(r journal.Record) bool {
		// Without a text, only a rule's own test can tell that it is one of many.
		if r.Author != "" && (r.Text != "" || byCampaignTest(&r)) {
			records, texts = append(records, &r), append(texts, r.Text)
		}
		seen++
		return seen < waveRecords
	})
	var waves []wave
	for _, group := range campaign.Groups(texts) {
		w := wave{Latest: records[group[0]], Items: len(group), Partial: seen == waveRecords}
		authors, hosts := stats.Counts{}, stats.Counts{}
		for _, i := range group {
			r := records[i]
			authors[r.Author]++
			hosts[r.Host]++
			if r.Verdict == policy.Forward || r.Observed || r.Late || r.Stored {
				w.Passed++
			}
		}
		w.Authors, w.Hosts = len(authors), len(hosts)
		if w.Authors >= waveAuthors {
			waves = append(waves, w)
		}
	}
	slices.SortStableFunc(waves, func(a, b wave) int { return b.Items - a.Items })
	return waves[:min(len(waves), maxWaves)], err
}

func byCampaignTest(r *journal.Record) bool {
	return slices.ContainsFunc(r.Steps, func(s policy.Step) bool {
		return s.Outcome == policy.Fired && slices.ContainsFunc(s.Checks, func(c policy.Check) bool { return c.Field == "campaign" && c.Result == "true" })
	})
}
