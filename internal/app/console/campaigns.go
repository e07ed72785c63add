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
	// Waves are looked for among the newest maxWaveRecords decisions of the last waveWindow.
	waveWindow     = time.Hour
	maxWaveRecords = 1000
	minWaveAuthors = 3
	maxWaves       = 4
)

// loggedWave is a group of similar items from several accounts, on which rules fired. The overview
// shows these if the gate keeps no sample, in which it could find all waves.
type loggedWave struct {
	Latest                *journal.Record
	Items, Authors, Hosts int
	// Passed counts the items that still reached the upstream.
	Passed int
	// Partial is true if the log holds more decisions than were searched.
	Partial bool
}

func (c *Console) findLoggedWaves(ctx context.Context) ([]loggedWave, error) {
	var records []*journal.Record
	var texts []string
	seen := 0
	err := journal.New(c.deps.Store, c.deps.Now).Each(ctx, c.deps.Now().Add(-waveWindow), func(r journal.Record) bool {
		// An item without text belongs to a wave only if a rule's campaign test said so.
		if r.Author != "" && (r.Text != "" || firedOnCampaignTest(&r)) {
			records = append(records, &r)
			texts = append(texts, r.Text)
		}
		seen++
		return seen < maxWaveRecords
	})
	var waves []loggedWave
	for _, group := range campaign.Groups(texts) {
		w := loggedWave{Latest: records[group[0]], Items: len(group), Partial: seen == maxWaveRecords}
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
		if w.Authors >= minWaveAuthors {
			waves = append(waves, w)
		}
	}
	slices.SortStableFunc(waves, func(a, b loggedWave) int { return b.Items - a.Items })
	return waves[:min(len(waves), maxWaves)], err
}

func firedOnCampaignTest(r *journal.Record) bool {
	isTrueCampaignTest := func(c policy.Check) bool { return c.Field == "campaign" && c.Result == "true" }
	return slices.ContainsFunc(r.Steps, func(s policy.Step) bool {
		return s.Outcome == policy.Fired && slices.ContainsFunc(s.Checks, isTrueCampaignTest)
	})
}
