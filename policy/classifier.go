package policy

import (
	"math"
	"slices"
	"strings"

	"fedigate/inspect"
	"fedigate/internal/base/suggest"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/match/gatefacts"
)

const classifierGroup = "classifier"

// classifierField returns the field of one [classifier.NAME] table.
func classifierField(k kinds, c gatefacts.Classifier) *field {
	return &field{
		name: classifierGroup + "." + c.Name, kind: k.share, cost: costClassifier, topic: ofContent,
		doc:  "The score that an [outside classifier](classifiers.md) gives its text",
		read: func(s *subject) value { return s.classifierScore(c) },
	}
}

// addClassifiers adds the fields that depend on the configuration.
func (fs *fieldSet) addClassifiers(classifiers []gatefacts.Classifier) {
	k := newKinds()
	for _, c := range classifiers {
		f := classifierField(k, c)
		fs.all = append(fs.all, f)
		fs.byName[f.name] = f
		fs.groups[classifierGroup] = true
	}
}

// reportUnknownClassifier reports a test of a classifier that has no table.
func (c *compiler) reportUnknownClassifier(n *tomldoc.Node) {
	var known []string
	for _, table := range c.opts.Classifiers {
		known = append(known, table.Name)
	}
	name := n.Name
	if name == classifierGroup { // there are no tables at all, so the group is unknown too
		name = "NAME"
		if n.Kind == tomldoc.Table && len(n.Children) > 0 {
			name = n.Children[0].Name
		}
	}
	n.Errorf("no [classifier.%s] is defined%s", name, suggest.Hint(name, known))
}

func (s *subject) classifierScore(c gatefacts.Classifier) value {
	if !c.Enabled {
		return unknown("the classifier has enabled = false")
	}
	item := classifierItem(s.event)
	if item.Text == "" && len(item.Links) == 0 {
		return inapplicable("it has no text")
	}
	if item.IsPrivate && !c.SendPrivate {
		return inapplicable("it is not public, and the classifier has no send_private = true")
	}
	return ask(s, s.facts.Gate.Classifiers, c.Name, func(source gatefacts.Classifiers) (value, error) {
		score, err := source.Score(s.ctx, c, item)
		// Without rounding, 0.57 would be just below 57%.
		return value{number: math.Round(score*10_000) / 100}, err
	})
}

// classifierItem returns what a classifier is told. It has every version of the text, because
// servers differ in which one they show.
func classifierItem(ev *inspect.Event) gatefacts.ClassifierItem {
	item := gatefacts.ClassifierItem{
		Kind:      string(ev.Kind),
		Text:      strings.TrimSpace(strings.Join(proseOf(&ev.Content).texts, "\n")),
		Links:     ev.Content.Links,
		IsPrivate: !isPublic(ev),
	}
	if len(ev.Content.Languages) > 0 {
		item.Language = ev.Content.Languages[0]
	}
	return item
}

// isPublic reports whether anyone may read an item. When in doubt, it is not public.
func isPublic(ev *inspect.Event) bool {
	switch ev.Kind {
	case inspect.KindProfile, inspect.KindCommunity:
		return true
	case inspect.KindMessage, inspect.KindReport, inspect.KindSignup:
		return false
	default:
		return ev.Content.Visibility == inspect.Public || ev.Content.Visibility == inspect.Unlisted
	}
}

// canBeTriedLast reports whether r asks a classifier, and has no effect on which other rules are tried.
func (r *rule) canBeTriedLast() bool {
	return r.cost == costClassifier && !r.allows() && !r.skipsRules()
}

// verdictBeforeClassifiers returns the verdict of all rules but those that can be tried last. With it,
// no classifier is asked about an item that a later rule stops anyway.
func (p *Policy) verdictBeforeClassifiers(e *evaluation, candidates ruleSet) Verdict {
	others, hasLast := slices.Clone(candidates), false
	for _, i := range p.triedLast {
		hasLast = hasLast || candidates.next(i) == i && slices.Contains(p.rules[i].on, e.event.Kind)
		others.remove(i)
	}
	if !hasLast || !e.needsConfirming(p.runCandidates(e, screening, others)) {
		return Forward
	}
	return p.runCandidates(e, confirming, others).Verdict
}
