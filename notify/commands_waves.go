package notify

import (
	"context"
	"errors"
	"strings"

	"fedigate/internal/base/clip"
	"fedigate/internal/config/channels"
	"fedigate/internal/moderation/recent"
	"fedigate/internal/record/alert"
)

// listedWaves bounds the waves in an answer.
const listedWaves = 10

// waves lists the waves, or the posts of one wave that arrived.
func (r *request) waves(ctx context.Context) (answer, error) {
	sample := recent.Sample{Store: r.src.Store, Limits: r.config().Replay, Now: r.src.Now()}
	if len(r.args) > 0 && strings.EqualFold(r.args[0], "show") {
		r.args = r.args[1:]
	}
	if len(r.args) > 1 {
		return answer{}, errors.New("name one wave, or none to list them")
	}

	if len(r.args) == 1 {
		wave, err := sample.Wave(ctx, r.args[0])
		if err != nil {
			return answer{}, err
		}
		a := answer{title: "Wave " + wave.ID, lines: []alert.Line{{plain(wave.Summary())}}}
		a.lines = append(a.lines, labelled("To block it and clean up, say", plain("!waves stop "+wave.ID)))
		for _, it := range recent.Arrived(wave.Items) {
			line := alert.Line{plain(it.ID + " · "), remote(clip.Start(it.Event.Author, 100))}
			a.lines = append(a.lines, r.withQuote(line, it.Text()))
		}
		return a, nil
	}

	items, err := sample.Items(ctx)
	waves := recent.Waves(items)
	a := answer{title: count(len(waves), "wave")}
	for _, wave := range waves[:min(len(waves), listedWaves)] {
		a.lines = append(a.lines, r.withQuote(alert.Line{strong(wave.ID), plain(" · " + wave.Summary())}, wave.Example().Text()))
	}
	return a, err
}

// withQuote adds the start of a public text to a line, unless the room is to see no quotes.
func (r *request) withQuote(line alert.Line, text string) alert.Line {
	quoting := r.table.Quoting(false)
	if text == "" || quoting != channels.Full && quoting != channels.Minimal {
		return line
	}
	return append(line, plain(" · "), remote(clip.Start(text, minimalQuote)))
}
