package policy

import (
	"time"

	"fedigate/internal/base/domain"
	"fedigate/internal/base/span"
	"fedigate/internal/base/tomldoc"
)

// kind is a type of field. It says how a rule tests the field, and how a [[test]] sets its value.
type kind struct {
	// name is shown on the reference page.
	name    string
	compile func(c *compiler, n *tomldoc.Node) matcher
	// parseValue is nil if a [[test]] cannot set the value.
	parseValue func(n *tomldoc.Node, now time.Time) value
}

// matcher is a compiled test of one field.
type matcher interface {
	// match is never given an unknown value. v is nil for a field that has no read function.
	match(e *evaluation, v *value) finding
}

// finding is a matcher's result, with its evidence. The zero finding is false.
// To save time, matchers format numbers only in a pass that keeps evidence.
type finding struct {
	truth truth
	// seen is the value that decided the result, and match is the part of it that matched.
	seen, match string
	note        string
	// quotesContent is set if seen has words of the item, although the field is no text.
	quotesContent bool
}

// or returns the finding that decides "f or other": true before unknown, and unknown before false.
func (f finding) or(other finding) finding {
	if f.truth == isTrue || other.truth == isFalse {
		return f
	}
	return other
}

// kinds holds every kind, for the lists of fields to choose from.
type kinds struct {
	text, domain, address, network       *kind
	flag, number, duration, age, version *kind
	share                                *kind
	like, blurhash, history, campaign    *kind
	spamScore                            *kind
}

func newKinds() kinds {
	return kinds{
		text:     &kind{name: "text", compile: (*compiler).compileText, parseValue: parseTexts},
		domain:   &kind{name: "domain", compile: (*compiler).compileDomain, parseValue: parseDomains},
		address:  &kind{name: "address", compile: (*compiler).compileAddress, parseValue: parseAddress},
		network:  &kind{name: "network", compile: (*compiler).compileNetwork, parseValue: parseTexts},
		flag:     &kind{name: "flag", compile: compileFlag, parseValue: parseFlag},
		number:   &kind{name: "number", compile: compileNumber, parseValue: parseNumberValue},
		share:    &kind{name: "share", compile: compileShare, parseValue: parseShareValue},
		duration: &kind{name: "duration", compile: compileDuration, parseValue: parseDuration},
		age:      &kind{name: "duration", compile: compileAge, parseValue: parseDuration},
		version:  &kind{name: "version", compile: compileVersion, parseValue: parseTexts},
		like:     &kind{name: "likeness", compile: (*compiler).compileLike},
		blurhash: &kind{name: "blurhash", compile: (*compiler).compileBlurhash, parseValue: parseTexts},
		history:  &kind{name: "history", compile: (*compiler).compileHistory},
		campaign: &kind{name: "campaign", compile: (*compiler).compileCampaign},

		spamScore: &kind{name: "share", compile: compileSpamScore, parseValue: parseShareValue},
	}
}

// choice returns the kind of a field that holds one of words. Without words, any word is valid.
func (kinds) choice(words ...string) *kind {
	compile := func(_ *compiler, n *tomldoc.Node) matcher { return compileChoice(n, words) }
	return &kind{name: "choice", compile: compile, parseValue: parseTexts}
}

func stringsOf(nodes []*tomldoc.Node) []string {
	all := make([]string, len(nodes))
	for i, n := range nodes {
		all[i] = n.Value
	}
	return all
}

func parseTexts(n *tomldoc.Node, _ time.Time) value   { return texts(stringsOf(n.Strings())...) }
func parseAddress(n *tomldoc.Node, _ time.Time) value { return accounts(n.Text()) }
func parseFlag(n *tomldoc.Node, _ time.Time) value    { return flag(n.Flag()) }

func parseDomains(n *tomldoc.Node, _ time.Time) value {
	v := texts()
	for _, item := range n.Strings() {
		host := domain.Normal(item.Value)
		if host == "" {
			item.Errorf("%q is not a domain name", item.Value)
		}
		v.texts = append(v.texts, host)
	}
	return v
}

func parseNumberValue(n *tomldoc.Node, _ time.Time) value {
	f, _ := n.Float()
	return value{number: f}
}

// parseShareValue reads a share, such as "95%".
func parseShareValue(n *tomldoc.Node, _ time.Time) value {
	percent, err := parseShare(n.Value)
	if err != nil {
		n.Errorf(`write a share from "0%%" to "100%%", such as "95%%"`)
	}
	return value{number: percent}
}

// parseDuration reads a duration, such as "3d", as the time that long before now.
func parseDuration(n *tomldoc.Node, now time.Time) value {
	s, err := span.Parse(n.Value)
	if err != nil {
		n.Errorf("%v", err)
	}
	return value{since: s.Before(now)}
}
