package main

import (
	"fmt"
	"math/rand/v2"
	"strings"
)

// policySetup is a policy, and the domains of its list "blocked".
type policySetup struct {
	rules, domains string
	// fromInit adds the rules that "fedigate init" writes.
	fromInit bool
}

// regexTest returns a pattern of one of the shapes that admins write.
func (v *vocabulary) regexTest(rng *rand.Rand, n int) string {
	spam, common := v.spamWord(rng), v.commonWord(rng)
	forms := []string{
		spam + `\.(com|net|example)`, `\b` + spam + `s?\b`, `(buy|cheap|` + common + `)\s+` + spam,
		`https?://\w+\.` + spam + `\.\w+`, spam + `[-_ ]?\d{2,}`, `\b` + common + `\b.{0,20}` + spam, `t\.me/` + spam,
		spam + "|" + v.spamWord(rng),
	}
	return fmt.Sprintf("when.text = '%s'", forms[n%len(forms)])
}

// mixedTest returns the test of rule n. Of every ten, four are regexes, two are word lists, two name
// link domains, one a host and one an account.
func (v *vocabulary) mixedTest(rng *rand.Rand, n int) string {
	spam := v.spamWord(rng)
	switch n % 10 {
	case 0, 1, 2, 3:
		return v.regexTest(rng, n/10+n%10)
	case 4, 5:
		return fmt.Sprintf("when.text.words = [%q, %q]", spam, v.commonWord(rng)+" "+v.spamWord(rng))
	case 6:
		return fmt.Sprintf(`when.link_domain = "%s.example"`, spam)
	case 7:
		return fmt.Sprintf("when.link_domain = [\"%s.example\", \"%[1]s.test\"]\nwhen.mentions = \">= 1\"", spam)
	case 8:
		return fmt.Sprintf(`when.host = "%s.test"`, spam)
	}
	return fmt.Sprintf(`when.author.id = "%s@%s"`, spam, actor(n).host())
}

// rules returns n rules. The last one stops spamLink, which shows that they are in force.
func rules(n int, test func(*rand.Rand, int) string) string {
	var text strings.Builder
	rng := seeded(0)
	for i := range n - 1 {
		text.WriteString(dropRule(fmt.Sprint("rule-", i), test(rng, i)))
	}
	return text.String() + dropRule("spam-site", `when.text = 'blogspam\.example'`)
}

func dropRule(name, test string) string {
	return fmt.Sprintf("\n[[rule]]\nname = %q\n%s\nthen = [\"drop\"]\n", name, test)
}

func (h *harness) initPolicy() policySetup { return policySetup{fromInit: true} }

func (h *harness) smallPolicy() policySetup { return policySetup{rules: rules(10, h.words.mixedTest)} }

func (h *harness) regexPolicy() policySetup {
	return policySetup{rules: rules(h.rules/10, h.words.regexTest)}
}

func (h *harness) largePolicy() policySetup {
	var domains strings.Builder
	rng := seeded(1)
	for i := range h.domains {
		fmt.Fprintf(&domains, "%s%d.example\n", h.words.spamWord(rng), i)
	}
	return policySetup{
		rules: dropRule("listed", `when.any = [{ host.list = "blocked" }, { link_domain.list = "blocked" }]`) +
			rules(h.rules-1, h.words.mixedTest),
		domains: domains.String(),
	}
}

// behaviourPolicy adds rules that make the gate remember every post.
func (h *harness) behaviourPolicy() policySetup {
	return policySetup{rules: h.regexPolicy().rules +
		dropRule("repeats", `when.history = { within = "1h", same = "text", count = ">= 3" }`) +
		dropRule("wave", `when.campaign = { within = "10m", authors = ">= 5", images = false }`)}
}

func (h *harness) picturePolicy() policySetup {
	return policySetup{rules: h.regexPolicy().rules +
		dropRule("picture", `when.image.like = { hash = "p:e394126b690973f6", avatars = false }`)}
}
