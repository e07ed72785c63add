package policy

import (
	"math"
	"strconv"
	"strings"

	"fedigate/inspect"
	"fedigate/internal/base/clip"
	"fedigate/internal/base/tomldoc"
)

// spamScore returns how likely the item is spam, in percent.
func (s *subject) spamScore() value {
	if s.facts.Gate.SpamModel == nil {
		return unknown(errNoSource.Error())
	}
	score, err := s.facts.Gate.SpamModel.Score(s.ctx, &s.event.Content)
	if err != nil {
		return unknown(err.Error())
	}
	return value{number: 100 * score}
}

// spamScoreTest compares spam_score, and names the words that led to it.
type spamScoreTest struct{ numberTest }

func compileSpamScore(_ *compiler, n *tomldoc.Node) matcher {
	return spamScoreTest{readNumber(n, parseShare)}
}

func (t spamScoreTest) match(e *evaluation, v *value) finding {
	f := finding{truth: truthOf(t.holds(v.number))}
	if !e.keepsEvidence() {
		return f
	}

	// Round down, so that a score that misses ">= 90%" is not shown as 90%.
	score := strconv.FormatFloat(math.Floor(10*v.number)/10, 'f', -1, 64) + "%"
	f.seen, f.quotesContent = strings.Join(append([]string{score}, e.spamReasons()...), "; "), true
	// The log leaves out what was seen of a private item, but the score gives nothing away.
	if visibility := e.event.Content.Visibility; visibility == inspect.Private || visibility == inspect.Direct {
		f.note = "it scored " + score
	}
	return f
}

// spamReasons lists the words and properties of the item that weighed most.
func (s *subject) spamReasons() (lists []string) {
	const maxReasons, maxReasonLen = 6, 40
	if s.facts.Gate.SpamModel == nil {
		return nil
	}

	var forSpam, against []string
	for _, reason := range s.facts.Gate.SpamModel.Reasons(s.ctx, &s.event.Content, maxReasons) {
		text := clip.Start(reason.Text, maxReasonLen)
		if reason.Weight > 0 {
			forSpam = append(forSpam, text)
		} else {
			against = append(against, text)
		}
	}

	if len(forSpam) > 0 {
		lists = append(lists, "for spam: "+strings.Join(forSpam, ", "))
	}
	if len(against) > 0 {
		lists = append(lists, "against: "+strings.Join(against, ", "))
	}
	return lists
}
