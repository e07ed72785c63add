package console

import (
	"html/template"
	"net/url"
	"path/filepath"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"fedigate/internal/base/clip"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/span"
	"fedigate/internal/match/block"
	"fedigate/policy"
)

// templateFuncs returns the functions that the templates can call.
func (c *Console) templateFuncs() template.FuncMap {
	return template.FuncMap{
		// Times and numbers.
		"ago":    c.ago,
		"utc":    func(t time.Time) string { return t.UTC().Format("2 Jan 2006, 15:04:05 UTC") },
		"count":  formatCount,
		"plural": plural,

		// Text.
		"line":       clip.Line,
		"clip":       clip.Start,
		"join":       strings.Join,
		"sentence":   asSentence,
		"capital":    capitalise,
		"base":       filepath.Base,
		"pathEscape": url.PathEscape,

		// Senders.
		"handle":     c.handleOf,
		"authorLink": authorLink,
		"hostOf":     domain.Of,

		// Decisions and held items.
		"verdictName":    verdictName,
		"decisionResult": decisionResult,
		"resultClass":    resultClass,
		"causeText":      causeText,
		"stepOutcome":    stepOutcome,
		"stepsThatFired": func(steps []policy.Step) []policy.Step { return filterSteps(true, steps) },
		"otherSteps":     func(steps []policy.Step) []policy.Step { return filterSteps(false, steps) },
		"isBlock":        block.IsName,
		"heldState":      heldState,

		// Actions and commands.
		"actionName": actionName,
		"stateName":  stateName,
		"objectName": objectName,
		"objectLink": objectLink,
		"fieldLabel": fieldLabel,
		"optionHint": optionHint,
	}
}

// ago says how far a time is from now. Pages show relative times, because without a script the
// browser's time zone is unknown.
func (c *Console) ago(t time.Time) string {
	d := c.deps.Now().Sub(t)
	var text string
	length := d.Abs()
	switch {
	case d >= 0 && length < time.Minute:
		return "just now"
	case length < time.Hour:
		text = strconv.Itoa(max(1, int(length/time.Minute))) + " min"
	case length < 2*span.Day:
		text = plural(int(length.Round(time.Hour)/time.Hour), "hour")
	case length < 730*span.Day:
		text = plural(int(length.Round(span.Day)/span.Day), "day")
	default:
		text = plural(int(length/(365*span.Day)), "year")
	}

	if d < 0 {
		return "in " + text
	}
	return text + " ago"
}

// formatCount writes a number with commas between its thousands.
func formatCount(n int) string {
	text := strconv.Itoa(n)
	for i := len(text) - 3; i > 0 && text[i-1] != '-'; i -= 3 {
		text = text[:i] + "," + text[i:]
	}
	return text
}

func plural(n int, noun string) string {
	stem, ok := strings.CutSuffix(noun, "ry")
	if n != 1 && ok {
		noun = stem + "ries"
	} else if n != 1 {
		noun += "s"
	}
	return formatCount(n) + " " + noun
}

func yesNo(is bool) string {
	if is {
		return "Yes"
	}
	return "No"
}

func capitalise(text string) string {
	r, size := utf8.DecodeRuneInString(text)
	if r == utf8.RuneError {
		return text
	}
	return string(unicode.ToUpper(r)) + text[size:]
}

// asSentence gives a text, such as an error's, a capital letter and a full stop.
func asSentence(text string) string {
	if text == "" || strings.ContainsAny(text[len(text)-1:], ".?!") {
		return capitalise(text)
	}
	return capitalise(text) + "."
}
