package console

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"fedigate/internal/record/stats"
	"fedigate/policy"
)

// series is one verdict in the chart, drawn in its own colour.
type series struct {
	Verdict, Name string
	Total         int
}

// allSeries lists the series from the bottom of a bar to its top. Stopped deliveries come first,
// so that they are easy to compare.
func allSeries() []series {
	return []series{
		{Verdict: "hold", Name: "Held"},
		{Verdict: "drop", Name: "Dropped"},
		{Verdict: "reject", Name: "Rejected"},
		{Verdict: "defer", Name: "Deferred"},
		{Verdict: "refuse", Name: "Refused"},
		{Verdict: stats.Observed, Name: "Would be stopped"},
		{Verdict: "forward", Name: "Let through"},
	}
}

// loggedVerdicts lists the verdicts by which the log can be filtered.
func loggedVerdicts() []series {
	stops := slices.DeleteFunc(allSeries(), func(s series) bool {
		return s.Verdict == stats.Observed || s.Verdict == "forward"
	})
	return append(stops, series{Verdict: "forward", Name: "Flagged"})
}

func verdictName(verdict policy.Verdict) string {
	all := allSeries()
	if i := slices.IndexFunc(all, func(s series) bool { return s.Verdict == string(verdict) }); i >= 0 {
		return all[i].Name
	}
	return capitalise(string(verdict))
}

// chart is a stacked bar chart. It is drawn in a box of 100 by 100, which the page stretches.
type chart struct {
	Bars []bar
	// Top and Middle are the values of the grid lines.
	Top, Middle int
	// Legend holds only the series that occur.
	Legend []series
}

type bar struct {
	Title    string
	Segments []segment
}

type segment struct {
	Verdict             string
	X, Y, Width, Height float32
}

// axisTop returns a round, even number that is at least as high as the tallest bar.
func axisTop(tallest int) int {
	for scale := 1; ; scale *= 10 {
		for _, step := range []int{4, 6, 8, 10, 12, 16, 20, 30} {
			if step*scale >= tallest {
				return step * scale
			}
		}
	}
}

// newChart draws a bar for each period. The function when returns a period's name for its tooltip.
func newChart(periods []*stats.Period, when func(*stats.Period) string) chart {
	const (
		// barWidth is the part of its slot that a bar fills.
		barWidth = 0.78
		// minHeight keeps one stopped delivery visible among thousands.
		minHeight = 0.8
	)
	tallest := slices.MaxFunc(periods, func(a, b *stats.Period) int {
		return cmp.Compare(a.Verdicts.Sum(), b.Verdicts.Sum())
	})
	c := chart{Top: axisTop(tallest.Verdicts.Sum()), Legend: allSeries()}
	c.Middle = c.Top / 2
	slot := 100 / float32(len(periods))
	for i, p := range periods {
		var b bar
		var parts []string
		y := float32(100)
		for j, s := range c.Legend {
			if n := p.Verdicts[s.Verdict]; n > 0 {
				height := min(y, max(minHeight, 100*float32(n)/float32(c.Top)))
				y -= height
				b.Segments = append(b.Segments, segment{
					Verdict: s.Verdict,
					X:       (float32(i) + (1-barWidth)/2) * slot,
					Y:       y,
					Width:   barWidth * slot,
					Height:  height,
				})
				parts = append(parts, fmt.Sprint(formatCount(n), " ", strings.ToLower(s.Name)))
				c.Legend[j].Total += n
			}
		}
		b.Title = when(p) + ": " + strings.Join(parts, ", ")
		if len(parts) > 0 {
			c.Bars = append(c.Bars, b)
		}
	}
	c.Legend = slices.DeleteFunc(c.Legend, func(s series) bool { return s.Total == 0 })
	return c
}
