package classifier

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"fedigate/internal/base/clip"
	"fedigate/internal/match/gatefacts"
	"fedigate/internal/web/api"
)

var errNoScore = errors.New(`the classifier's answer has no score; check its "url" and "format"`)

// answer is the JSON that a classifier returns in one of the formats.
type answer interface {
	// score returns a number from 0 to 1. The category is "" if the table names none.
	score(category string) (float64, error)
}

// newRequest returns the body and headers of a request, and the value to decode its answer into.
func newRequest(table gatefacts.Classifier, item gatefacts.ClassifierItem, now time.Time) (api.Request, answer) {
	var r api.Request
	if table.Token != "" {
		r.Header = api.Bearer(table.Token)
	}
	switch table.Format {
	case gatefacts.FormatRspamd:
		return rspamdRequest(table.Token, item, now), &rspamdAnswer{}
	case gatefacts.FormatOpenAI:
		r.Body = moderationRequest{Model: table.Model, Input: textWithLinks(item)}
		return r, &moderationAnswer{}
	default:
		r.Body = jsonRequest{Kind: item.Kind, Text: item.Text, Links: item.Links, Language: item.Language}
		return r, &jsonAnswer{}
	}
}

// textWithLinks is the item for a format that takes only one text.
func textWithLinks(item gatefacts.ClassifierItem) string {
	return strings.TrimSpace(item.Text + "\n" + strings.Join(item.Links, "\n"))
}

// jsonRequest and jsonAnswer are the gate's own format, which docs/classifiers.md describes.
type jsonRequest struct {
	Kind     string   `json:"kind"`
	Text     string   `json:"text"`
	Links    []string `json:"links"`
	Language string   `json:"language,omitempty"`
}

type jsonAnswer struct {
	Score  *float64       `json:"score"`
	Scores categoryScores `json:"scores"`
}

func (a *jsonAnswer) score(category string) (float64, error) {
	if category == "" && a.Score != nil {
		return checkRange(*a.Score)
	}
	return a.Scores.pick(category)
}

// moderationRequest and moderationAnswer are OpenAI's POST /v1/moderations.
type moderationRequest struct {
	Model string `json:"model,omitempty"`
	Input string `json:"input"`
}

type moderationAnswer struct {
	// Results has one entry for each input.
	Results []struct {
		Scores categoryScores `json:"category_scores"`
	} `json:"results"`
}

func (a *moderationAnswer) score(category string) (float64, error) {
	if len(a.Results) == 0 {
		return 0, errNoScore
	}
	return a.Results[0].Scores.pick(category)
}

// categoryScores has a score for each category. A category that the model does not judge may be null.
type categoryScores map[string]*float64

// pick returns the score of a category, or the highest score if category is "".
func (s categoryScores) pick(category string) (float64, error) {
	known := map[string]float64{}
	for name, score := range s {
		if score != nil {
			known[name] = *score
		}
	}
	if len(known) == 0 {
		return 0, errNoScore
	}
	if category == "" {
		return checkRange(slices.Max(slices.Collect(maps.Values(known))))
	}

	score, ok := known[category]
	if !ok {
		names := strings.Join(slices.Sorted(maps.Keys(known)), ", ")
		return 0, fmt.Errorf("the classifier has no category %q; it has %s", category, clip.Line(clip.Start(names, 240)))
	}
	return checkRange(score)
}

// checkRange refuses a score on another scale. Read as a share, 3 out of 100 would match every rule.
func checkRange(score float64) (float64, error) {
	if score < 0 || score > 1 {
		return 0, fmt.Errorf("the classifier gave the score %v, which is not from 0 to 1", score)
	}
	return score, nil
}
