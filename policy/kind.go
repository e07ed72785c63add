package policy

import (
	"time"

	"fedigate/internal/base/domain"
	"fedigate/internal/base/span"
	"fedigate/internal/base/tomldoc"
)

// kind is a type of field: how a rule tests it, and how a [[test]] gives its value.
type kind struct {
	name    string
	compile func(c *compiler, n *tomldoc.Node) matcher
	// give is nil where a [[test]] cannot give a value.
	give func(n *tomldoc.Node, now time.Time) value
}

// matcher is a compiled test of one field.
type matcher interface {
	// match gets a known value, or nil for a field that has none to read.
	match(s *subject, v *value) finding
}

// finding is a matcher's result, with its evidence. Matchers format nothing
// unless the subject is being traced.
type finding struct {
	truth truth
	// seen is the value that decided; match is the span of it that matched.
	seen, match string
	note        string
}

type kinds struct {
	text, domain, address, network            *kind
	flag, number, duration, lifetime, version *kind
	like, blurhash, history, campaign         *kind
}

func newKinds() kinds {
	return kinds{
		text:     &kind{"text", (*compiler).text, giveTexts},
		domain:   &kind{"domain", (*compiler).domain, giveDomains},
		address:  &kind{"address", (*compiler).address, giveAddress},
		network:  &kind{"network", (*compiler).network, giveTexts},
		flag:     &kind{"flag", compileFlag, giveFlag},
		number:   &kind{"number", compileNumber, giveNumber},
		duration: &kind{"duration", compileDuration, giveDuration},
		lifetime: &kind{"duration", compileLifetime, giveDuration},
		version:  &kind{"version", compileVersion, giveTexts},
		like:     &kind{"likeness", (*compiler).like, nil},
		blurhash: &kind{"blurhash", (*compiler).blurhash, giveTexts},
		history:  &kind{"history", (*compiler).history, nil},
		campaign: &kind{"campaign", compileCampaign, nil},
	}
}

// choice returns the kind of a field that holds one of words, or any word.
func (kinds) choice(words ...string) *kind {
	return &kind{"choice", func(_ *compiler, n *tomldoc.Node) matcher { return compileChoice(n, words) }, giveTexts}
}

func stringsOf(nodes []*tomldoc.Node) []string {
	all := make([]string, len(nodes))
	for i, n := range nodes {
		all[i] = n.Value
	}
	return all
}

func giveTexts(n *tomldoc.Node, _ time.Time) value   { return texts(stringsOf(n.Strings())...) }
func giveAddress(n *tomldoc.Node, _ time.Time) value { return accounts(n.Text()) }
func giveFlag(n *tomldoc.Node, _ time.Time) value    { return flag(n.Flag()) }

func giveDomains(n *tomldoc.Node, _ time.Time) value {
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

func giveNumber(n *tomldoc.Node, _ time.Time) value {
	f, _ := n.Float()
	return value{number: f}
}

func giveDuration(n *tomldoc.Node, now time.Time) value {
	s, err := span.Parse(n.Value)
	if err != nil {
		n.Errorf("%v", err)
	}
	return value{since: s.Before(now)}
}
