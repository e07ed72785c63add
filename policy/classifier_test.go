package policy

import (
	"context"
	"strings"
	"testing"

	"fedigate/inspect"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/match/gatefacts"
)

// fakeOutside is a classifier and a reader of pictures. A picture's text is its URL.
type fakeOutside struct {
	err   error
	items []gatefacts.ClassifierItem
	read  int
}

func (o *fakeOutside) Score(_ context.Context, _ gatefacts.Classifier, item gatefacts.ClassifierItem) (float64, error) {
	o.items = append(o.items, item)
	return 0.57, o.err
}

func (o *fakeOutside) Text(_ context.Context, url string) (string, error) {
	o.read++
	if url == "broken" {
		return "", errDown
	}
	return url, nil
}

func (o *fakeOutside) facts() Facts {
	return Facts{Gate: gatefacts.Facts{Classifiers: o, PictureTexts: o}}
}

func withClassifiers(t *testing.T, text string) *Policy {
	t.Helper()
	var report tomldoc.Report
	p := Compile(tomldoc.Parse("p.toml", []byte(text), &report), &report, gatefacts.Options{
		Now:         noon(),
		Classifiers: []gatefacts.Classifier{{Name: "c", Enabled: true}, {Name: "trusted", Enabled: true, SendPrivate: true}, {Name: "off"}},
	})
	if err := report.Err(); err != nil {
		t.Fatal(err)
	}
	return p
}

func ruleText(name, then, lines string) string {
	return "[[rule]]\nname = '" + name + "'\nthen = ['" + then + "']\n" + lines + "\n"
}

func TestAClassifierIsAskedOnlyIfTheOutcomeDependsOnIt(t *testing.T) {
	const high = "when.classifier.c = '>= 57%'\n"
	for _, row := range []struct {
		name, rules string
		want        Verdict
		asked       int
	}{
		{"alone", ruleText("a", "hold", high), Hold, 1},
		{"by two rules", ruleText("a", "drop", "when.classifier.c = '> 57%'") + ruleText("b", "hold", high), Hold, 1},
		{"beside a false test", ruleText("a", "hold", high+"when.links = 9"), Forward, 0},
		{"beside a false test of pictures", ruleText("a", "hold", high+"when.image.text = 'scam'"), Forward, 0},
		{"with a true unless", ruleText("a", "hold", high+"unless.links = 0"), Forward, 0},
		{"after a rule that drops", ruleText("a", "drop", "when.text = 'hello'") + ruleText("b", "hold", high), Drop, 0},
		{"before a rule that drops", ruleText("a", "hold", high) + ruleText("b", "drop", "when.text = 'hello'"), Drop, 0},
		{"before a weaker rule", ruleText("a", "drop", high) + ruleText("b", "hold", "when.text = 'hello'"), Drop, 1},
		{"in a rule that allows", ruleText("a", "allow", high) + ruleText("b", "drop", "when.text = 'hello'"), Forward, 1},
		{"in a rule that bans", ruleText("a", "ban", high) + ruleText("b", "drop", "when.text = 'hello'"), Drop, 1},
		{"when it is off", ruleText("a", "hold", "when.classifier.off = '>= 0%'"), Forward, 0},
	} {
		outside := &fakeOutside{}
		got := withClassifiers(t, row.rules).Evaluate(t.Context(), signed(alice, "hello"), noon(), outside.facts())
		if got.Verdict != row.want || len(outside.items) != row.asked {
			t.Errorf("%s: %s after %d requests, want %s after %d", row.name, got.Verdict, len(outside.items), row.want, row.asked)
		}
	}
}

func TestPrivateItemsAreSentOnlyOnRequest(t *testing.T) {
	const lines = "on = ['post', 'message', 'report', 'signup', 'profile', 'other']\non_unknown = 'match'\n"
	ordinary := withClassifiers(t, ruleText("a", "hold", lines+"when.classifier.c = '> 50%'"))
	trusted := withClassifiers(t, ruleText("a", "hold", lines+"when.classifier.trusted = '> 50%'"))
	for _, row := range []struct {
		kind       inspect.Kind
		visibility inspect.Visibility
		isSent     bool
	}{
		{inspect.KindPost, inspect.Public, true}, {inspect.KindPost, inspect.Unlisted, true}, {inspect.KindProfile, "", true},
		{inspect.KindPost, inspect.Private, false}, {inspect.KindPost, inspect.Direct, false}, {inspect.KindOther, "", false},
		{inspect.KindMessage, inspect.Public, false}, {inspect.KindReport, inspect.Public, false}, {inspect.KindSignup, "", false},
	} {
		ev := signed(alice, "hello")
		ev.Kind, ev.Content.Visibility = row.kind, row.visibility
		for p, want := range map[*Policy]bool{ordinary: row.isSent, trusted: true} {
			outside := &fakeOutside{}
			isHeld := p.Evaluate(t.Context(), ev, noon(), outside.facts()).Verdict == Hold
			if isSent := len(outside.items) > 0; isSent != want || isHeld != want {
				t.Errorf("%+v: sent %t and held %t, want %t", row, isSent, isHeld, want)
			}
		}
	}
}

func TestWithoutAScoreATestIsUnknown(t *testing.T) {
	p := withClassifiers(t, ruleText("a", "drop", "when.classifier.c = '< 90%'"))
	if got := outcomes(t, p, signed(alice, "hello"), (&fakeOutside{err: errDown}).facts()); got != "unknown" {
		t.Errorf("after a failure: %s", got)
	}
	outside := &fakeOutside{}
	if got := outcomes(t, p, signed(alice, " "), outside.facts()); got != "unknown" || len(outside.items) > 0 {
		t.Errorf("without text: %s, and %v was sent", got, outside.items)
	}

	d := p.Evaluate(t.Context(), signed(alice, "@bob@b.example hello"), noon(), outside.facts())
	if seen := d.Steps[0].Checks[0].Value; seen != "57%" || outside.items[0].Text != "hello" {
		t.Errorf("the score is shown as %q, and %+v was sent", seen, outside.items)
	}
}

func TestImageText(t *testing.T) {
	media := func(urls ...string) (images []inspect.Image) {
		for _, url := range urls {
			images = append(images, inspect.Image{URL: url, Role: inspect.RoleMedia})
		}
		return images
	}
	p := dropWhen(t, "when.image.text = 'scam'")
	for i, row := range []struct {
		images []inspect.Image
		want   string
	}{
		{nil, "missed"},
		{media("a cat", "a SCAM"), "fired"},
		{media("broken", "a scam"), "fired"},
		{media("broken", "a cat"), "unknown"},
		{media(strings.Fields(strings.Repeat("cat ", maxTextPictures) + "scam")...), "unknown"},
		{[]inspect.Image{{URL: "scam", Role: inspect.RoleEmoji}}, "missed"},
	} {
		ev := signed(alice, "")
		ev.Content.Images = row.images
		if got := outcomes(t, p, ev, (&fakeOutside{}).facts()); got != row.want {
			t.Errorf("row %d: %s, want %s", i, got, row.want)
		}
	}

	ev, outside := signed(alice, ""), &fakeOutside{}
	ev.Content.Images = media("a scam")
	outcomes(t, dropWhen(t, "when.image.text = 'scam'\nwhen.mentions = 5"), ev, outside.facts())
	if outside.read > 0 {
		t.Error("a picture was read although a cheaper test was false")
	}
}
