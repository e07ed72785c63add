package spam

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"fedigate/internal/testing/testkit"
)

// sample is a line of a file in the corpus.
type sample struct {
	Lesson
	Text, Group string
}

func readCorpus(t *testing.T, name string) (samples []sample) {
	raw, err := os.ReadFile(testkit.Corpus(t, "text", name+".jsonl"))
	if err != nil {
		t.Fatal(err)
	}
	for line := range bytes.Lines(raw) {
		var s sample
		if err := json.Unmarshal(line, &s); err != nil {
			t.Fatal(err)
		}
		s.Features = Features(Item{Text: s.Text})
		samples = append(samples, s)
	}
	return samples
}

// split is splitSamples for tests that need only the features of the lessons.
func split(samples []sample, heldOut string, seed uint64) (lessons []Lesson, unseen []sample) {
	taught, unseen := splitSamples(samples, heldOut, seed)
	return lessonsIn(taught), unseen
}

func lessonsIn(samples []sample) (lessons []Lesson) {
	for _, s := range samples {
		lessons = append(lessons, s.Lesson)
	}
	return lessons
}

// splitSamples picks 50 spam and 200 honest lessons. The samples to test on are those of the group
// heldOut, from which no lesson comes, or without a group all the rest.
func splitSamples(samples []sample, heldOut string, seed uint64) (lessons, unseen []sample) {
	wanted := map[bool]int{true: 50, false: 200}
	for _, i := range rand.New(rand.NewPCG(seed, 0)).Perm(len(samples)) {
		s := samples[i]
		if s.Group != heldOut && wanted[s.Spam] > 0 {
			wanted[s.Spam]--
			lessons = append(lessons, s)
		} else if heldOut == "" || s.Group == heldOut {
			unseen = append(unseen, s)
		}
	}
	return lessons, unseen
}

// outcome counts the samples of each label, and those of them that scored 90% or more.
type outcome struct{ spam, caught, honest, falseAlarms float64 }

func (o *outcome) add(m *Model, samples []sample) {
	for _, s := range samples {
		flagged := 0.0
		if score, _ := m.Score(s.Features); score >= 0.9 {
			flagged = 1
		}
		if s.Spam {
			o.spam, o.caught = o.spam+1, o.caught+flagged
		} else {
			o.honest, o.falseAlarms = o.honest+1, o.falseAlarms+flagged
		}
	}
}

func TestNinetyPercentWorksUntuned(t *testing.T) {
	for _, tc := range []struct {
		file                      string
		groups                    []string
		minCaught, maxFalseAlarms float64
	}{
		{"youtube", []string{"psy", "katyperry", "lmfao"}, 55, 1},
		{"sms", []string{""}, 80, 0.5},
	} {
		samples := readCorpus(t, tc.file)
		for _, group := range tc.groups {
			var o outcome
			for seed := range uint64(5) {
				lessons, unseen := split(samples, group, seed)
				o.add(Train(lessons), unseen)
			}
			caught, falseAlarms := 100*o.caught/o.spam, 100*o.falseAlarms/o.honest
			t.Logf("%s %s: %.1f%% caught, %.2f%% false alarms", tc.file, group, caught, falseAlarms)
			if caught < tc.minCaught || falseAlarms > tc.maxFalseAlarms {
				t.Errorf("%s %s: want %v%% caught, with at most %v%% false alarms", tc.file, group, tc.minCaught, tc.maxFalseAlarms)
			}
		}
	}
}

func TestAWaveInAnotherScriptDoesNotCondemnThatScript(t *testing.T) {
	lessons, _ := split(readCorpus(t, "sms"), "", 1)
	japanese := readCorpus(t, "chat-ja")
	for _, s := range japanese[:100] {
		if len(s.Text) > 75 { // shorter lines are greetings, of which the rest has copies
			lessons = append(lessons, Lesson{Spam: true, Features: s.Features})
		}
	}
	wave := Features(Item{Text: "今だけ限定で現金十万円をプレゼント中、登録はこちら"})
	m := Train(append(lessons, Lesson{Spam: true, Features: wave}))
	var o outcome
	o.add(m, japanese[100:])
	if o.falseAlarms > 0 {
		t.Errorf("%v of %v honest Japanese lines are flagged", o.falseAlarms, o.honest)
	}
	if score, _ := m.Score(wave); score < 0.9 {
		t.Errorf("a copy of the wave scores %.2f", score)
	}
}

func TestWrongLessonsMakeItCareful(t *testing.T) {
	samples := readCorpus(t, "sms")
	lessons, unseen := split(samples, "", 1)
	honest := slices.DeleteFunc(unseen, func(s sample) bool { return s.Spam })
	for _, s := range honest[:50] {
		lessons = append(lessons, Lesson{Spam: true, Features: s.Features})
	}
	var o outcome
	o.add(Train(lessons), honest[50:])
	if o.falseAlarms > o.honest/40 {
		t.Errorf("with half of the spam lessons wrong, %v of %v honest texts are flagged", o.falseAlarms, o.honest)
	}
}

func generatedLessons(spam, honest int) (lessons []Lesson) {
	random := rand.New(rand.NewPCG(1, 2))
	words := strings.Fields("garden train soup river music paper window cloud bread chair letter stone")
	for i := range spam + honest {
		random.Shuffle(len(words), func(a, b int) { words[a], words[b] = words[b], words[a] })
		text := strings.Join(words[:5], " ")
		if i < spam {
			text = fmt.Sprintf("%s casino bonus https://win.example/%d", words[0], i)
		}
		lessons = append(lessons, Lesson{Spam: i < spam, Features: Features(Item{Text: text})})
	}
	return lessons
}

func TestNoModelUntilThereAreEnoughLessons(t *testing.T) {
	if Train(generatedLessons(MinSpamLessons-1, 500)) != nil || Train(generatedLessons(500, MinHonestLessons-1)) != nil {
		t.Error("too few lessons gave a model")
	}
	if Train(generatedLessons(MinSpamLessons, MinHonestLessons)) == nil {
		t.Error("enough lessons gave no model")
	}
}

func TestReasonsNameWordsOfTheItem(t *testing.T) {
	m := Train(generatedLessons(30, 100))
	var texts []string
	for _, reason := range m.Reasons(Item{Text: "@ann a ＣＡＳＩＮＯ for you https://www.win.example/x"}, 5) {
		if reason.Weight > 0 {
			texts = append(texts, reason.Text)
		}
	}
	if !slices.Contains(texts, "casino") || !slices.Contains(texts, "(a link to win.example)") {
		t.Errorf("the reasons for spam are %q", texts)
	}
}

// Stored lessons hold these numbers, so a release that changed them would forget its lessons.
func TestFeaturesStayTheSame(t *testing.T) {
	got := fmt.Sprint(Features(Item{Text: "Hi 5 現金", Links: []string{"https://a.example"}}))
	const want = "[70971 178782 179172 221605 350546 363015 452151 508571 513456 515781 529902 537230 554088 579863 883303]"
	if got != want {
		t.Errorf("got %s", got)
	}
}

func FuzzFeatures(f *testing.F) {
	var long strings.Builder
	for i := range rune(2000) {
		long.WriteString(string([]rune{'!' + i%90, '!' + i*i%89}))
	}
	for _, text := range []string{"", "@a", "見てhttps://a.example/です", "www.", "\xff\xfe", long.String()} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		features := Features(Item{Text: text})
		if len(features) == 0 || len(features) > MaxFeatures || !slices.IsSorted(features) {
			t.Errorf("%d features, sorted: %v", len(features), slices.IsSorted(features))
		}
	})
}

func BenchmarkScore(b *testing.B) {
	m := Train(generatedLessons(30, 100))
	item := Item{Text: "We walked along the river this morning, and saw two herons fishing below the old mill. https://a.example/1"}
	for b.Loop() {
		m.Score(Features(item))
	}
}
