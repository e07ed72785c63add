package cli

import (
	"fmt"
	"io"
	"strings"
	"time"

	"fedigate/internal/moderation/scan"
)

// progressBar shows how far a scan has come. On a terminal it redraws one line. Elsewhere it adds a line now and then.
type progressBar struct {
	to       io.Writer
	terminal bool
	now      func() time.Time
	shown    time.Time
}

func newProgressBar(to io.Writer, now func() time.Time) *progressBar {
	return &progressBar{to: to, now: now, shown: now(), terminal: isTerminal(to)}
}

func (b *progressBar) show(s *scan.Step) {
	const width, every = 30, 2 * time.Second
	line := fmt.Sprintf("Listing: %d items so far", s.Total)
	if !s.Listing {
		done := width * s.Judged / s.Total
		bar := strings.Repeat("#", done) + strings.Repeat(".", width-done)
		line = fmt.Sprintf("[%s] %d of %d, matches: %d", bar, s.Judged, s.Total, s.Matched)
	}
	if s.Pause > 0 {
		line += " (the server asks for a pause)"
	}
	if b.terminal {
		fmt.Fprint(b.to, line)
	} else if b.now().Sub(b.shown) >= every {
		b.shown = b.now()
		fmt.Fprintln(b.to, line)
	}
}

func (b *progressBar) clear() {
	if b.terminal {
		fmt.Fprint(b.to, "\r\x1b[K")
	}
}
