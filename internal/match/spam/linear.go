package spam

import (
	"math"
	"math/rand/v2"
)

// linear is a support vector machine over hashed features. Its size is fixed, at 2 MB.
type linear struct {
	slots []slot
	bias  float32
}

type slot struct {
	// rarity is high for a feature that few lessons have.
	rarity float32
	weight float32
}

// importance is how much one feature of a kind counts. A word brings several runs of
// letters with it, while a shape stands alone.
func (k featureKind) importance() float32 {
	switch k {
	case lettersFeature:
		return 0.4
	case shapeFeature:
		return 2
	default:
		return 1
	}
}

// values returns the value of each feature in an item. Their squares add up to nearly 1.
func (l *linear) values(features []Feature) []float32 {
	// An item with very few features stays well below 1, and so cannot get an extreme score.
	const damping = 50
	values := make([]float32, len(features))
	squares := float32(damping)
	for i, f := range features {
		values[i] = l.slots[f.slot()].rarity * f.kind().importance()
		squares += values[i] * values[i]
	}
	scale := float32(1 / math.Sqrt(float64(squares)))
	for i := range values {
		values[i] *= scale
	}
	return values
}

// margin is negative for an item that looks honest, and positive for spam.
func (l *linear) margin(features []Feature) float64 {
	return float64(l.weighted(features, l.values(features)))
}

func (l *linear) weighted(features []Feature, values []float32) float32 {
	sum := l.bias
	for i, f := range features {
		sum += values[i] * l.slots[f.slot()].weight
	}
	return sum
}

// fit trains a model with the squared hinge loss, by dual coordinate descent
// (Hsieh et al., ICML 2008, algorithm 1).
func fit(lessons []Lesson) *linear {
	const (
		passes = 15
		// What a mistake costs. Spam lessons are fewer, so each counts double.
		honestCost, spamCost = 5, 10
	)
	l := &linear{slots: rarities(lessons)}
	values := make([][]float32, len(lessons))
	for i, lesson := range lessons {
		values[i] = l.values(lesson.Features)
	}

	influence := make([]float32, len(lessons)) // the paper's alpha
	order := rand.New(rand.NewPCG(1, 1))
	for range passes {
		for _, i := range order.Perm(len(lessons)) {
			label, slack := float32(-1), float32(0.5/honestCost)
			if lessons[i].Spam {
				label, slack = 1, 0.5/spamCost
			}
			gradient := label*l.weighted(lessons[i].Features, values[i]) - 1 + slack*influence[i]
			// The values' squares and the bias's each add up to 1 at most.
			step := max(-influence[i], -gradient/(2+slack))
			if step == 0 {
				continue
			}
			influence[i] += step
			l.bias += step * label
			for j, f := range lessons[i].Features {
				l.slots[f.slot()].weight += step * label * values[i][j]
			}
		}
	}
	return l
}

// rarities returns slots with the inverse document frequency of each, and no weights.
func rarities(lessons []Lesson) []slot {
	counts := make([]int32, 1<<slotBits)
	for _, lesson := range lessons {
		for _, f := range lesson.Features {
			counts[f.slot()]++
		}
	}
	byCount := make([]float32, len(lessons)+1)
	for count := range byCount {
		byCount[count] = float32(1 + math.Log(float64(len(lessons)+1)/float64(count+1)))
	}
	slots := make([]slot, len(counts))
	for i, count := range counts {
		slots[i].rarity = byCount[min(int(count), len(lessons))]
	}
	return slots
}
