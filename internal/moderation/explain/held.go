package explain

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"fedigate/internal/base/clip"
	"fedigate/internal/moderation/held"
)

// Outcome says in one line what has become of a held item.
func Outcome(it *held.Item) string {
	line := it.ID + "  " + string(it.State)
	if it.By != "" && !it.State.Open() {
		line += " by " + it.By
	}
	if it.Note != "" {
		line += ": " + it.Note
	}
	return clip.Line(line)
}

func heldBy(it *held.Item) string {
	why := slices.Clone(it.Rules)
	for _, id := range it.Awaits {
		why = append(why, "after "+id)
	}
	return strings.Join(why, ",")
}

func describeWays(it *held.Item) string {
	return held.DescribeWays(it.Ways, func(t time.Time) string { return "until " + t.Format(time.RFC3339) })
}

// Item sums a held item up in one line.
func Item(it *held.Item) string {
	text := clip.Start(strings.Join(strings.Fields(it.Text), " "), 80)
	if it.Private {
		text = "(private)"
	}
	if it.Ways != nil {
		text = "[" + describeWays(it) + "]  " + text
	}
	return clip.Line(strings.TrimSpace(fmt.Sprintf("%s  %s  %-9s %-9s %s  %s  %s",
		it.ID, it.Time.Format(time.RFC3339), it.State, it.Kind, cmp.Or(it.IDWithHandle(it.Author), it.Carrier), heldBy(it), text)))
}

// WriteHeld prints a held item with each of its versions.
func WriteHeld(w io.Writer, d *held.Detail) error {
	var p page
	p.linef("%s", Outcome(&d.Item))
	p.field("since", d.Time.Format(time.RFC3339))
	if d.State.Open() {
		p.field("expires", d.Expires.Format(time.RFC3339))
	}
	if d.Ways != nil {
		p.field("release", describeWays(&d.Item))
	}
	p.field("held by", heldBy(&d.Item))
	p.field("reason", d.Reason)
	p.field("author", qualified(d.Author, d.Proven, "proven"))
	p.field("handle", describeHandle(d.Label))
	if d.Carrier != d.Author {
		p.field("carrier", d.Carrier)
	}
	p.field("community", d.Community)
	p.field("audience", string(d.Visibility))
	if d.Published {
		p.field("published", "yes, and removed pending review")
	}
	if d.Unsent {
		p.field("published", "no; after a release, its author has to send it again")
	}
	for i := range d.Versions {
		p.version(&d.Versions[i], d.Author)
	}
	if len(d.Versions) == 0 {
		p.field("item", d.Item.Item)
		p.field("text", "(no longer kept)")
	}
	p.reports(d.Reports)
	_, err := io.WriteString(w, p.String())
	return err
}

func (p *page) version(v *held.Version, author string) {
	what := string(v.Kind)
	if v.Edited {
		what = "edited " + what
	}
	p.linef("")
	p.linef("%s %s at %s", what, v.Item, v.Time.Format(time.RFC3339))
	if v.Author != author {
		p.field("author", v.Author)
	}
	for line := range strings.Lines(v.Text) { // the bar keeps a line from passing for one of ours
		p.linef("  | %s", strings.TrimSpace(line))
	}
	p.fields("link", v.Links)
	p.fields("picture", v.Pictures)
	p.fields("about", v.About)
}

func (p *page) fields(name string, values []string) {
	for _, value := range values {
		p.field(name, value)
	}
}
