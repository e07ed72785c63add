package notify

import (
	"strings"
	"time"

	"fedigate/internal/base/clip"
	"fedigate/internal/config/channels"
	"fedigate/internal/record/alert"
	"fedigate/internal/record/problem"
)

// fullWaveQuote is the most bytes of a wave's text that quote = "full" shows.
const fullWaveQuote = 300

// spamWaveMessage returns the alert about a group of alike posts, which package recent has found.
func spamWaveMessage(r problem.Report, d *destination, now time.Time) *alert.Message {
	m := &alert.Message{Key: digest(d.id, r.Key, now.String()), Severity: r.Severity, Title: r.Title}
	m.Lines = []alert.Line{{plain(r.Detail)}}
	details := []string{r.Detail}

	limit := map[channels.Quote]int{channels.Full: fullWaveQuote, channels.Minimal: minimalQuote}[d.Quoting(false)]
	if limit > 0 && r.Wave.Text != "" {
		quote := clip.Start(r.Wave.Text, limit)
		m.Lines = append(m.Lines, labelled("Quote", remote(quote)))
		details = append(details, quote)
	}

	// Channels make links only of https addresses.
	if strings.HasPrefix(r.Wave.Page, "https://") {
		m.Lines = append(m.Lines, alert.Line{{Style: alert.Link, Text: "See it and stop it", URL: r.Wave.Page}})
	} else if r.Wave.Page != "" {
		m.Lines = append(m.Lines, labelled("Console", plain(r.Wave.Page)))
	}
	m.Lines = append(m.Lines, labelled("See it", plain("fedigate waves show "+r.Wave.ID)))
	stop := "fedigate waves stop "
	if _, takesCommands := d.Setup.(alert.Listener); takesCommands {
		stop = "!waves stop "
	}
	m.Lines = append(m.Lines, labelled("Stop it", plain(stop+r.Wave.ID)))

	m.Data = alert.Data{
		Type: "wave", Time: now.UTC(), Severity: r.Severity, Title: r.Title, Detail: strings.Join(details, "\n"),
		Wave: r.Wave.ID, URL: r.Wave.Page,
	}
	return m
}
