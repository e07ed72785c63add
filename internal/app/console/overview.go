package console

import (
	"context"
	"slices"
	"time"

	"fedigate/internal/record/problem"
	"fedigate/internal/record/stats"
	"fedigate/policy"
)

const topRows = 6

// window is a stretch of time that the overview can show.
type window struct {
	Key, Name string
	// Start and Middle label the chart's time axis, and Bar says how long a bar is.
	Start, Middle, Bar string
	step               stats.Step
	each, bars         int
}

func windows() []window {
	return []window{
		{"1h", "Hour", "1 hour ago", "30 min", "minute", stats.Minute, 1, 60},
		{"24h", "Day", "24 hours ago", "12 hours", "hour", stats.Hour, 1, 24},
		{"7d", "Week", "7 days ago", "3½ days", "4 hours", stats.Hour, 4, 42},
	}
}

// rank is one row of a list of the most frequent.
type rank struct {
	stats.Entry
	Most int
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
	Waves               []wave

	Troubles        []problem.Report
	Waiting, Failed stuck
	Health          []check
	Caches          sheet
}

func (c *Console) overview(ctx context.Context, v *visit) error {
	page := overviewPage{Windows: windows(), Live: v.query("live") != ""}
	page.Window = page.Windows[max(0, slices.IndexFunc(page.Windows, func(w window) bool { return w.Key == v.query("last") }))]
	periods, err := c.src.Tally.Read(ctx, page.Window.step, page.Window.each, page.Window.bars)
	if err != nil {
		return err
	}
	sum := stats.NewPeriod(time.Time{})
	for _, p := range periods {
		sum.Add(p)
	}
	page.Chart = newChart(periods, func(p *stats.Period) string { return capital(c.ago(p.Start)) })
	page.Deliveries, page.Rules, page.Hosts = sum.Verdicts.Sum(), ranks(sum.Rules), ranks(sum.Hosts)
	page.Stopped = page.Deliveries - sum.Verdicts[string(policy.Forward)] - sum.Verdicts[stats.Observed]

	page.Waves, err = c.waves(ctx)
	if err != nil {
		return err
	}
	page.Waiting, page.Failed, err = c.stuck(ctx)
	if err != nil {
		return err
	}
	troubles := c.src.Troubles.Standing(c.src.Now())
	page.Health, page.Caches = c.health(ctx, troubles), c.caches()
	page.Troubles = slices.DeleteFunc(troubles, aboutActions)
	if page.Live {
		v.w.Header().Set("Refresh", "10")
	}
	return c.show(ctx, v, view{name: "overview", Title: "Overview", Tab: "/", Data: page})
}
