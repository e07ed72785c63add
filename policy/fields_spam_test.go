package policy

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"fedigate/inspect"
	"fedigate/internal/match/gatefacts"
	"fedigate/internal/match/spam"
)

// fixedSpamModel gives every item one score, and counts how often it was asked.
type fixedSpamModel struct {
	score float64
	err   error
	asked int
}

func (m *fixedSpamModel) Score(context.Context, *inspect.Content) (float64, error) {
	m.asked++
	return m.score, m.err
}

func (m *fixedSpamModel) Reasons(context.Context, *inspect.Content, int) []spam.Reason {
	return []spam.Reason{{Text: "casino", Weight: 2}, {Text: "river", Weight: -1}, {Text: "(a link)", Weight: 1}}
}

func (m *fixedSpamModel) facts() Facts { return Facts{Gate: gatefacts.Facts{SpamModel: m}} }

func TestSpamScoreIsExplained(t *testing.T) {
	p := dropWhen(t, `when.spam_score = ">= 90%"`)
	for _, tc := range []struct {
		model               fixedSpamModel
		result, value, note string
	}{
		{fixedSpamModel{score: 0.9}, "true", "90%; for spam: casino, (a link); against: river", ""},
		{fixedSpamModel{score: 0.89999}, "false", "89.9%; for spam: casino, (a link); against: river", ""},
		{fixedSpamModel{err: errors.New("still learning")}, "unknown", "", "still learning"},
	} {
		got := p.Explain(t.Context(), signed(alice, "casino"), noon(), tc.model.facts()).Steps[0].Checks[0]
		if got.Result != tc.result || got.Value != tc.value || got.Note != tc.note {
			t.Errorf("got %+v, want %+v", got, tc)
		}
	}
}

func TestTheWordsBehindASpamScoreArePrivateText(t *testing.T) {
	ev := signed(alice, "casino")
	ev.Content.Visibility = inspect.Direct
	d := dropWhen(t, `when.spam_score = ">= 90%"`).Evaluate(t.Context(), ev, noon(), (&fixedSpamModel{score: 0.95}).facts())
	if got := fmt.Sprint(d.Unquoted()); strings.Contains(got, "casino") || !strings.Contains(got, "it scored 95%") {
		t.Errorf("got %s", got)
	}
}

func TestOnlyKeepsAnItemFromBeingScored(t *testing.T) {
	p := dropWhen(t, "when.spam_score = '>= 90%'\nwhen.only.any = [{ strangers = '>= 1' }, { author.account_age = '< 3d' }]")
	model := &fixedSpamModel{score: 1}
	if d := p.Evaluate(t.Context(), signed(alice, "casino"), noon(), model.facts()); d.Verdict != Forward || model.asked > 0 {
		t.Errorf("got %s, after %d scores", d.Verdict, model.asked)
	}
}

func TestASpamScoreNeedsItsPercentSign(t *testing.T) {
	for text, want := range map[string]string{
		"[[rule]]\nname = 'r'\nthen = ['drop']\nwhen.spam_score = '>= 0.9'": `"0.9" is not a share`,
		"[[test]]\nspam_score = 95\nexpect = 'forward'":                     `such as "95%"`,
	} {
		if _, err := Parse("p.toml", []byte(text), noon()); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
