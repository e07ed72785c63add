package contextmod

import (
	"math"
	"regexp"
	"strings"

	"fedigate/internal/app/importer"
)

// The fields that stand in for ContextMod's own scores. The user has to supply a service for each.
const (
	toxicityField  = "classifier.toxicity"
	sentimentField = "classifier.sentiment"
)

// needClassifier makes sure that the output has a table for a field, if that field is a classifier's.
func (c *conversion) needClassifier(field string) {
	switch field {
	case toxicityField:
		c.f.NeedClassifier("toxicity", "how likely a text is toxic")
	case sentimentField:
		c.f.NeedClassifier("sentiment", "the tone of a text, where 0 is most negative, 0.5 is neutral and 1 is most positive")
	}
}

// toxicityRule converts a rule of the kind "mhs", which asks moderatehatespeech.com.
func (c *conversion) toxicityRule(n *node, _ itemKind) cond {
	current := c.toxicityCriteria(n.take("criteria"))
	c.warn(n, "your own classifier takes the place of moderatehatespeech.com, so check the threshold; it sees the title too")
	return c.withHistory(n, current, func(historical *node) cond {
		if criteria := historical.take("criteria"); criteria != nil {
			return c.toxicityCriteria(criteria)
		}
		return current
	})
}

// toxicityCriteria converts a test of the class that the service gives, toxic or normal, and of its
// confidence in that class. A classifier has one score instead: 90% sure of "normal" is a score of 10%.
func (c *conversion) toxicityCriteria(n *node) cond {
	if n != nil && !n.is(tableValue) {
		return c.notImported(n, "it is not a table")
	}
	isToxic := n.flag("flagged", true)
	n.take("testOn")
	confidence, ok := c.readThreshold(n.take("confidence"), ">= 90")
	if !ok || c.hasUnreadKeys(n) {
		return unknown()
	}

	inClass := threshold{operator: ">=", value: 50}
	if !isToxic {
		inClass.operator = "<"
		confidence.operator = strings.NewReplacer("<", ">", ">", "<").Replace(confidence.operator)
		confidence.value = 100 - confidence.value
	}
	impliesClass := confidence.isMinimum() == isToxic && (confidence.value > 50) == isToxic && confidence.value != 50
	if impliesClass {
		return scoreTest(toxicityField, confidence)
	}
	return allOf(scoreTest(toxicityField, inClass), scoreTest(toxicityField, confidence))
}

func (c *conversion) sentimentRule(n *node, _ itemKind) cond {
	if n.get("sentiment") == nil {
		return c.notImported(n, "it has no sentiment")
	}
	current := c.sentimentTest(n.take("sentiment"))
	for _, key := range []string{"testOn", "defaultLanguage", "languageHints", "requiredLanguageConfidence"} {
		c.warn(n.take(key), "the classifier sees all of an item's text, in any language")
	}
	c.warn(n, "your own classifier takes the place of ContextMod's word lists, so check the threshold")
	return c.withHistory(n, current, func(historical *node) cond {
		if sentiment := historical.take("sentiment"); sentiment != nil {
			return c.sentimentTest(sentiment)
		}
		return current
	})
}

// sentimentTest converts a comparison such as "< -0.3", or words such as "is not very negative".
// ContextMod's scale is from -1 to 1.
func (c *conversion) sentimentTest(v *node) cond {
	compare := func(operator string, tone float64) cond {
		return scoreTest(sentimentField, threshold{operator: operator, value: (tone + 1) * 50})
	}
	phrase := regexp.MustCompile(`^(?:is\s+)?(not\s+)?(?:(very|extremely)\s+)?(positive|neutral|negative)$`)
	words := phrase.FindStringSubmatch(strings.ToLower(strings.TrimSpace(v.value)))
	if words == nil {
		t, ok := c.readThreshold(v, "")
		if !ok {
			return unknown()
		}
		if t.percent {
			return c.notImported(v, "it cannot be a share")
		}
		return compare(t.operator, t.value)
	}

	strength := map[string]float64{"": 0.1, "very": 0.3, "extremely": 0.6}[words[2]]
	var result cond
	switch words[3] {
	case "positive":
		result = compare(">=", strength)
	case "negative":
		result = compare("<=", -strength)
	default: // as in the manual; in ContextMod's code, "is neutral" is true of every score
		result = allOf(compare(">=", -0.1), compare("<=", 0.1))
	}
	if words[1] != "" {
		return not(result)
	}
	return result
}

// scoreTest compares a classifier's score with a threshold in percent.
func scoreTest(field string, t threshold) cond {
	if t.value < 0 || t.value > 100 { // every score is on the same side of it
		if t.isMinimum() == (t.value < 0) {
			return always()
		}
		return never()
	}
	t.value, t.percent = math.Round(t.value*100)/100, true
	return fieldTest(field, importer.Text(t.String()))
}

// withHistory applies a rule's "historical" table, if it has one. The rule then counts the author's
// items that pass the test which readTest finds in that table.
func (c *conversion) withHistory(rule *node, current cond, readTest func(historical *node) cond) cond {
	n := rule.take("historical")
	if n == nil {
		return current
	}
	if n.get("window") == nil {
		return c.notImported(n, "it needs a window")
	}
	w, windowOK := c.readWindow(n, 0, "lookAt")
	total, totalOK := c.readThreshold(n.take("totalMatching"), "> 0")
	matching, mustMatch := readTest(n), n.flag("mustMatchCurrent", false)
	if !windowOK || !totalOK || c.hasUnreadKeys(n) {
		return unknown()
	}

	c.warn(n, "to keep this count, the gate asks the classifier about every post and comment")
	counted := c.historyTest(w, matching, total, nil)
	if mustMatch {
		return allOf(current, counted)
	}
	return counted
}
