package console

import (
	"context"
	"slices"
	"time"

	"fedigate/internal/moderation/recent"
	"fedigate/internal/record/problem"
	"fedigate/internal/record/stats"
	"fedigate/policy"
)

const topRows = 6

// window is a period of time that the overview can show.
type window struct {
	Key, Name string
	// Start and Middle label the chart's time axis, and Bar says how long one bar is.
	Start, Middle, Bar string
	// The chart has bars bars, each of which sums stepsPerBar steps.
	step              stats.Step
	stepsPerBar, bars int
}

func windows() []window {
	return []window{
		{
			Key: "1h", Name: "Hour", Start: "1 hour ago", Middle: "30 min", Bar: "minute",
			step: stats.Minute, stepsPerBar: 1, bars: 60,
		},
		{
			Key: "24h", Name: "Day", Start: "24 hours ago", Middle: "12 hours", Bar: "hour",
			step: stats.Hour, stepsPerBar: 1, bars: 24,
		},
		{
			Key: "7d", Name: "Week", Start: "7 days ago", Middle: "3½ days", Bar: "4 hours",
			step: stats.Hour, stepsPerBar: 4, bars: 42,
		},
	}
}

// rank is one row of a list of the most frequent rules or servers.
type rank struct {
	stats.Entry
	// Highest is the count in the first row, to which each row's bar is scaled.
	Highest int
}

func ranks(c stats.Counts) []rank {
	var rows []rank
	top := c.Top(topRows)
	for _, e := range top {
		rows = append(rows, rank{e, top[0].Count})
	}
	return rows
}

type overviewPage struct {
	Windows []window
	Window  window
	Live    bool

	Chart               chart
	Deliveries, Stopped int
	Rules, Hosts        []rank
	// Waves is used if the gate keeps a sample, and LoggedWaves if not.
	HasSample   bool
	Waves       []waveCard
	LoggedWaves []loggedWave

	Problems        []problem.Report
	Waiting, Failed actionGroup
	Health          []healthCheck
	Caches          factList
}

func (c *Console) showOverview(ctx context.Context, req *request) error {
	page := overviewPage{Windows: windows(), Live: req.query("live") != ""}
	chosen := slices.IndexFunc(page.Windows, func(w window) bool { return w.Key == req.query("last") })
	page.Window = page.Windows[max(0, chosen)]
	periods, err := c.deps.Stats.Read(ctx, page.Window.step, page.Window.stepsPerBar, page.Window.bars)
	if err != nil {
		return err
	}

	sum := stats.NewPeriod(time.Time{})
	for _, p := range periods {
		sum.Add(p)
	}

	page.Chart = newChart(periods, func(p *stats.Period) string { return capitalise(c.ago(p.Start)) })
	page.Rules = ranks(sum.Rules)
	page.Hosts = ranks(sum.Hosts)
	page.Deliveries = sum.Verdicts.Sum()
	page.Stopped = page.Deliveries - sum.Verdicts[string(policy.Forward)] - sum.Verdicts[stats.Observed]

	if err := c.addWaves(ctx, &page); err != nil {
		return err
	}

	page.Waiting, page.Failed, err = c.actionsNeedingAttention(ctx)
	if err != nil {
		return err
	}

	problems := c.deps.Problems.Standing(c.deps.Now())
	page.Health = c.healthChecks(ctx, problems)
	page.Caches = c.cacheUsage()
	page.Problems = slices.DeleteFunc(problems, isAboutActions)
	if page.Live {
		req.w.Header().Set("Refresh", "10")
	}
	return c.render(ctx, req, view{name: "overview", Title: "Overview", Tab: "/", Data: page})
}

// addWaves adds the first few waves that look like spam.
func (c *Console) addWaves(ctx context.Context, page *overviewPage) (err error) {
	page.HasSample = c.deps.Config().Replay.Sample > 0
	if !page.HasSample {
		page.LoggedWaves, err = c.findLoggedWaves(ctx)
		return err
	}
	waves, err := c.readWaves(ctx)
	if err != nil {
		return err
	}
	waves = slices.DeleteFunc(waves, func(w recent.Wave) bool { return w.Crowd != "" })
	page.Waves, err = c.waveCards(ctx, waves[:min(len(waves), maxWaves)])
	return err
}
