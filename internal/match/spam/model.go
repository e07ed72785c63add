// Package spam is the classifier behind the field spam_score. It does no I/O.
//
// Features turns an item into hashes of its words, its runs of letters, its links' domains
// and its shape. Train fits a linear model to lessons, which are such hashes with a label.
// The model is always fitted afresh from all lessons. So a lesson can be taken back
// exactly, and gates that have the same lessons give the same scores.
//
// Rare features count for more than common ones (inverse document frequency), and each
// item's features are scaled to the same total, so that padding a text does not make
// the model more certain. docs/spam.md has the measured results.
package spam

import (
	"cmp"
	"maps"
	"math"
	"slices"
)

// A Model gives no score until it has learnt from so many lessons.
const (
	MinSpamLessons   = 25
	MinHonestLessons = 100
)

const (
	// usualCutoff is the margin that is given a score of 90%. Training puts honest lessons
	// at -1 and spam at +1.
	usualCutoff = -0.1
	// steepness is how much the log of the odds grows with the margin.
	steepness = 7
	// minHonestInScript is how many honest lessons make a script familiar.
	minHonestInScript = 20
	// maxCompared bounds the spam lessons that an item in an unfamiliar script is compared with.
	maxCompared = 200
)

// Lesson is one example to learn from.
type Lesson struct {
	Spam     bool
	Features []Feature
}

// Model scores items. It never changes, so it is safe for concurrent use.
type Model struct {
	*linear
	// cutoff is the margin that is given a score of 90%.
	cutoff float64
	// honestInScript counts the honest lessons that have each script's feature.
	honestInScript map[Feature]int
	// unfamiliarSpam holds the features of the last spam lessons in unfamiliar scripts.
	unfamiliarSpam [][]Feature
}

// Train returns the model for some lessons, given oldest first, or nil if they are too few.
// The same lessons in the same order give the same model.
func Train(lessons []Lesson) *Model {
	m := &Model{honestInScript: map[Feature]int{}}
	honest := 0
	for _, lesson := range lessons {
		if !lesson.Spam {
			honest++
			m.honestInScript[scriptOf(lesson.Features)]++
		}
	}
	if honest < MinHonestLessons || len(lessons)-honest < MinSpamLessons {
		return nil
	}
	for _, lesson := range slices.Backward(lessons) {
		if lesson.Spam && !m.knowsScript(lesson.Features) && len(m.unfamiliarSpam) < maxCompared {
			m.unfamiliarSpam = append(m.unfamiliarSpam, lesson.Features)
		}
	}
	m.linear = fit(lessons)
	m.cutoff = max(usualCutoff, highHonestMargin(lessons))
	return m
}

// highHonestMargin estimates the margin that 1 in 200 new honest items exceed. It is high
// if the spam looks much like the honest text, or if some lessons are wrong, and the model
// must then be more careful. Each honest lesson is scored by a model that has not seen it.
func highHonestMargin(lessons []Lesson) float64 {
	const (
		folds = 4
		// One or two honest lessons that are really spam must not silence the model.
		ignored = 2
	)
	var margins []float64
	for fold := range folds {
		var training, testing []Lesson
		for i, lesson := range lessons {
			if i%folds == fold {
				testing = append(testing, lesson)
			} else {
				training = append(training, lesson)
			}
		}
		model := fit(training)
		for _, lesson := range testing {
			if !lesson.Spam {
				margins = append(margins, model.margin(lesson.Features))
			}
		}
	}
	slices.Sort(margins)
	return margins[len(margins)-1-max(ignored, len(margins)/200)]
}

// scriptOf returns the feature that names an item's script, or 0 if it has no letters.
func scriptOf(features []Feature) Feature {
	n := len(features)
	if n > 0 && features[n-1].kind() == scriptFeature {
		return features[n-1]
	}
	return 0
}

func (m *Model) knowsScript(features []Feature) bool {
	script := scriptOf(features)
	return script == 0 || m.honestInScript[script] >= minHonestInScript
}

// Score returns how likely an item with these features is spam, from 0 to 1.
//
// It is not known for an item in a script that few honest lessons have, unless the item is
// a near copy of a spam lesson. Otherwise, after a wave in Japanese, a server that sees
// little other Japanese would take all Japanese for spam.
func (m *Model) Score(features []Feature) (score float64, known bool) {
	isCopied := func(lesson []Feature) bool { return isNearCopy(features, lesson) }
	if !m.knowsScript(features) && !slices.ContainsFunc(m.unfamiliarSpam, isCopied) {
		return 0, false
	}
	logOdds := math.Log(9) + steepness*(m.margin(features)-m.cutoff)
	return 1 / (1 + math.Exp(-logOdds)), true
}

// isNearCopy reports whether two items share two thirds of the larger one's features.
func isNearCopy(a, b []Feature) bool {
	larger, shared := max(len(a), len(b)), 0
	for len(a) > 0 && len(b) > 0 {
		switch {
		case a[0] < b[0]:
			a = a[1:]
		case a[0] > b[0]:
			b = b[1:]
		default:
			shared++
			a, b = a[1:], b[1:]
		}
	}
	return 3*shared >= 2*larger
}

// Reason is a word or a property of an item, and how it moved the score.
type Reason struct {
	// Text is a word from the item, or a property in brackets, such as "(a link)".
	Text string
	// Weight is positive if it speaks for spam.
	Weight float64
}

// Reasons returns the n words and properties that weighed most, in either direction.
// The model holds no text, so the words come from the item.
func (m *Model) Reasons(item Item, n int) []Reason {
	e := extractor{sources: map[Feature]string{}}
	e.read(item)
	features := Features(item)
	weights := map[string]float64{}
	for i, value := range m.values(features) {
		weights[e.sources[features[i]]] += float64(value * m.slots[features[i].slot()].weight)
	}
	var reasons []Reason
	for _, text := range slices.Sorted(maps.Keys(weights)) {
		if weights[text] != 0 {
			reasons = append(reasons, Reason{Text: text, Weight: weights[text]})
		}
	}
	slices.SortStableFunc(reasons, func(a, b Reason) int { return cmp.Compare(math.Abs(b.Weight), math.Abs(a.Weight)) })
	return reasons[:min(n, len(reasons))]
}
