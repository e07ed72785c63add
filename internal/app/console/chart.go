package console

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"fedigate/internal/record/stats"
	"fedigate/policy"
)

// series is one colour of the chart.
type series struct {
	Verdict, Name string
	Total         int
}

// allSeries lists them from the bottom of a bar up, so that what was stopped lines up.
func allSeries() []series {
	return []series{
		{Verdict: "hold", Name: "Held"}, {Verdict: "drop", Name: "Dropped"}, {Verdict: "reject", Name: "Rejected"},
		{Verdict: "defer", Name: "Deferred"}, {Verdict: "refuse", Name: "Refused"},
		{Verdict: stats.Observed, Name: "Would be stopped"}, {Verdict: "forward", Name: "Let through"},
	}
}

// loggedVerdicts lists what the log can be filtered by.
func loggedVerdicts() []series {
	stops := slices.DeleteFunc(allSeries(), func(s series) bool { return s.Verdict == stats.Observed || s.Verdict == "forward" })
	return append(stops, series{Verdict: "forward", Name: "Flagged"})
}

func verdictName(v policy.Verdict) string {
	all := allSeries()
	if i := slices.IndexFunc(all, func(s series) bool { return s.Verdict == string(v) }); i >= 0 {
		return all[i].Name
	}
	return capital(string(v))
}

// chart is drawn in a box of 100 by 100, which the page stretches.
type chart struct {
	Bars []bar
	// Top and Middle label the lines.
	Top, Middle int
	// Legend leaves out what never happened.
	Legend []series
}

type bar struct {
	Title  string
	Pieces []piece
}

type piece struct {
	Verdict             string
	X, Y, Width, Height float32
}

// ceiling returns the round, even number that the tallest bar stays under.
func ceiling(tallest int) int {
	for scale := 1; ; scale *= 10 {
		for _, step := range []int{4, 6, 8, 10, 12, 16, 20, 30} {
			if step*scale >= tallest {
				return step * scale
			}
		}
	}
}

// newChart takes the periods in order, and a function that names one.
func newChart(periods []*stats.Period, when func(*stats.Period) string) chart {
	const (
		fill = 0.78
		// least keeps one stopped delivery in sight among thousands.
		least = 0.8
	)
	tallest := slices.MaxFunc(periods, func(a, b *stats.Period) int { return cmp.Compare(a.Verdicts.Sum(), b.Verdicts.Sum()) })
	c := chart{Top: ceiling(tallest.Verdicts.Sum()), Legend: allSeries()}
	c.Middle = c.Top / 2
	slot := 100 / float32(len(periods))
	for i, p := range periods {
		var b bar
		var parts []string
		y := float32(100)
		for j, s := range c.Legend {
			if n := p.Verdicts[s.Verdict]; n > 0 {
				height := min(y, max(least, 100*float32(n)/float32(c.Top)))
				y -= height
				b.Pieces = append(b.Pieces, piece{s.Verdict, (float32(i) + (1-fill)/2) * slot, y, fill * slot, height})
				parts = append(parts, fmt.Sprint(count(n), " ", strings.ToLower(s.Name)))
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
