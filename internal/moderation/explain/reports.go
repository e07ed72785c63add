package explain

import (
	"time"

	"fedigate/internal/record/journal"
)

// reports prints the reports that were kept from the server.
func (p *page) reports(all []journal.KeptReport) {
	for _, r := range all {
		p.linef("")
		p.linef("report at %s, kept back because your server would have fetched the post", r.Time.Format(time.RFC3339))
		p.field("reporter", qualified(r.Reporter, r.Proven, "proven"))
		p.field("reported", r.Item)
		p.field("reason", r.Reason)
	}
}
