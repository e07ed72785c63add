package explain

import (
	"fmt"
	"io"
	"strings"
	"time"

	"fedigate/internal/base/clip"
	"fedigate/internal/moderation/replay"
)

// WriteReplay prints what a draft would change.
func WriteReplay(w io.Writer, r *replay.Report) error {
	var p page
	if r.Deliveries == 0 {
		p.linef("The sample holds no deliveries yet.")
	} else {
		p.linef("Verdicts that would change: %d of %d, from %s to %s",
			r.Changed, r.Deliveries, r.Since.Format(time.RFC3339), r.Until.Format(time.RFC3339))
	}
	if r.Unknown > 0 {
		p.linef("Deliveries for which a rule lacked a fact: %d", r.Unknown)
	}
	if r.Partial {
		p.linef("It was stopped before the end of the sample.")
	}
	for _, c := range r.Changes {
		what := fmt.Sprintf("%s -> %s", c.From, c.To)
		if c.From == c.To && c.Fires {
			what = fmt.Sprintf("begins to fire, still %s", c.To)
		} else if c.From == c.To {
			what = fmt.Sprintf("ceases to fire, still %s", c.To)
		}
		p.linef("")
		p.linef("%s: %s: %d", c.Rule, what, c.Count)
		for _, e := range c.Examples {
			p.linef("  %s  %s %s by %s", e.Time.Format(time.RFC3339), e.Kind, e.Item, e.Author)
			if e.Text != "" {
				p.linef("    | %s", clip.Start(strings.Join(strings.Fields(e.Text), " "), 160))
			}
			if e.Match != "" {
				p.linef(`    matched "%s"`, e.Match)
			}
		}
	}
	_, err := io.WriteString(w, p.String())
	return err
}
