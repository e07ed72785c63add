package spam

import (
	"flag"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

var compare = flag.Bool("compare", false, "compare the classifier with rspamd and bogofilter")

// judgement is what a filter says of one text. A higher score means more like spam.
type judgement struct {
	score     float64
	isFlagged bool
}

// filter learns from the lessons alone, and then judges each unseen text.
type filter func(t *testing.T, lessons, unseen []sample) []judgement

func ownFilter(_ *testing.T, lessons, unseen []sample) (all []judgement) {
	model := Train(lessonsIn(lessons))
	for _, s := range unseen {
		score, _ := model.Score(s.Features)
		all = append(all, judgement{score, score >= 0.9})
	}
	return all
}

// asMail returns a text as an e-mail. All have the same header, so only the text tells them apart.
func asMail(s sample) string {
	const header = "MIME-Version: 1.0\nContent-Type: text/plain; charset=utf-8\nContent-Transfer-Encoding: 8bit\n\n"
	return header + " " + strings.Join(strings.Fields(s.Text), " ") + "\n"
}

func skipWithout(t *testing.T, program string) {
	if _, err := exec.LookPath(program); err != nil {
		t.Skip("missing: the program " + program)
	}
}

// flaggedCounts counts the spam and the honest texts that a filter has flagged at its own threshold.
func flaggedCounts(judgements []judgement, unseen []sample) (caught, falseAlarms int) {
	for i, j := range judgements {
		if j.isFlagged && unseen[i].Spam {
			caught++
		} else if j.isFlagged {
			falseAlarms++
		}
	}
	return caught, falseAlarms
}

// caughtAtBestThreshold counts the spam above the lowest threshold that gives no more than so many false alarms.
func caughtAtBestThreshold(judgements []judgement, unseen []sample, falseAlarms int) (caught int) {
	var honest []float64
	for i, j := range judgements {
		if !unseen[i].Spam {
			honest = append(honest, j.score)
		}
	}
	slices.Sort(honest)
	threshold := honest[len(honest)-1-falseAlarms]

	for i, j := range judgements {
		if unseen[i].Spam && j.score > threshold {
			caught++
		}
	}
	return caught
}

// measure runs a filter on the splits of TestNinetyPercentWorksUntuned, and describes the result.
// The best thresholds are picked afterwards, for each split by itself, which no real server could do.
func measure(t *testing.T, judge filter, samples []sample, groups []string) string {
	var spam, honest, caught, falseAlarms, caughtAtOurRate, caughtAtOnePercent int
	for _, group := range groups {
		for seed := range uint64(5) {
			lessons, unseen := splitSamples(samples, group, seed)
			judgements := judge(t, lessons, unseen)
			if len(judgements) != len(unseen) {
				t.Fatalf("%d judgements for %d texts", len(judgements), len(unseen))
			}

			unseenHonest := len(slices.DeleteFunc(slices.Clone(unseen), func(s sample) bool { return s.Spam }))
			spam, honest = spam+len(unseen)-unseenHonest, honest+unseenHonest
			right, wrong := flaggedCounts(judgements, unseen)
			caught, falseAlarms = caught+right, falseAlarms+wrong

			_, ourFalseAlarms := flaggedCounts(ownFilter(t, lessons, unseen), unseen)
			caughtAtOurRate += caughtAtBestThreshold(judgements, unseen, ourFalseAlarms)
			caughtAtOnePercent += caughtAtBestThreshold(judgements, unseen, unseenHonest/100)
		}
	}
	if caughtAtOnePercent == 0 {
		t.Error("the filter catches nothing, so it is not set up right")
	}

	percent := func(part, whole int) float64 { return 100 * float64(part) / float64(whole) }
	return fmt.Sprintf("own threshold: %.1f%% caught, %.2f%% false alarms; best at our false alarms: %.1f%%; best at 1%%: %.1f%%",
		percent(caught, spam), percent(falseAlarms, honest), percent(caughtAtOurRate, spam), percent(caughtAtOnePercent, spam))
}

// TestComparison prints the table in docs/spam.md.
func TestComparison(t *testing.T) {
	if !*compare {
		t.Skip("it runs only with -compare")
	}
	youtube, sms := readCorpus(t, "youtube"), readCorpus(t, "sms")
	for _, tc := range []struct {
		name  string
		start func(*testing.T) filter
	}{
		{"fedigate", func(*testing.T) filter { return ownFilter }},
		{"rspamd", func(t *testing.T) filter { return startRspamd(t, "") }},
		{"rspamd-short", func(t *testing.T) filter { return startRspamd(t, "min_token_hits = 1;") }},
		{"bogofilter", func(t *testing.T) filter { return bogofilter(t) }},
		{"bogofilter-short", func(t *testing.T) filter {
			return bogofilter(t, "--min-token-len=1", "--min-dev=0.1", "--robs=1")
		}},
	} {
		t.Run(tc.name, func(t *testing.T) {
			judge := tc.start(t)
			t.Log("YouTube,", measure(t, judge, youtube, []string{"psy", "katyperry", "lmfao"}))
			t.Log("SMS,", measure(t, judge, sms, []string{""}))
		})
	}
}
