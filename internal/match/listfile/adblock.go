package listfile

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"fedigate/internal/base/domain"
)

// pageRule matches an Adblock rule that changes a page, such as "news.example##.advert".
// The sites that it names are honest ones.
var pageRule = regexp.MustCompile(`^[^\s#]*(#@?[?$%]{0,2}#|\$@?\$)\S`)

// isAdblockRule reports whether a line can be nothing but an Adblock rule.
func isAdblockRule(line string) bool {
	if strings.HasPrefix(line, "||") || strings.HasPrefix(line, "@@") {
		return strings.Count(line, "|") <= 3 || strings.Contains(line, "$") // else it is a table's row
	}
	return !strings.HasPrefix(line, "#") && strings.ContainsAny(line, "#$") && pageRule.MatchString(line)
}

// isAdblockList reports whether a text has Adblock's header, or more of its rules than other lines.
func isAdblockList(text string) bool {
	if start, _ := firstRow(text); strings.HasPrefix(strings.ToLower(start[:min(len(start), 8)]), "[adblock") {
		return true
	}
	if !strings.Contains(text, "||") && !strings.Contains(text, "##") {
		return false
	}
	rules, others := 0, 0
	for line := range strings.Lines(text) {
		line = strings.TrimSpace(line)
		if isAdblockRule(line) {
			rules++
		} else if line != "" && !isComment(line) {
			others++
		}
	}
	return rules > others
}

// adblockRule is a rule about every page of a domain.
type adblockRule struct {
	name string
	// allows is set for an exception, and for a rule that switches another off.
	allows bool
}

// wholeDomainRule reads a rule such as "||bad.example^". It returns false for any rule that covers
// less: a path, a kind of request, or requests from certain sites.
func wholeDomainRule(line string) (adblockRule, bool) {
	pattern, options, _ := strings.Cut(line, "$")
	pattern, allows := strings.CutPrefix(pattern, "@@")
	for option := range strings.FieldsFuncSeq(options, func(c rune) bool { return c == ',' }) {
		if option == "badfilter" {
			allows = true
		} else if !slices.Contains([]string{"all", "document", "doc", "important"}, option) {
			return adblockRule{}, false
		}
	}
	name, isAnchored := strings.CutPrefix(strings.TrimSuffix(pattern, "|"), "||")
	name, isWhole := strings.CutSuffix(name, "^")
	if !isAnchored || !isWhole || strings.ContainsAny(name, "/*:^") {
		return adblockRule{}, false
	}
	name = domain.Normal(name)
	return adblockRule{name: name, allows: allows}, name != ""
}

// readAdblock reads a filter list, of which it uses only the rules that block a whole domain.
func readAdblock(text string, r *report, add func(row) error) error {
	var blocks []row
	var allowed []string
	narrower, number := 0, 0
	for line := range strings.Lines(text) {
		number++
		line = strings.TrimSpace(line)
		if line == "" || strings.HasPrefix(line, "!") || strings.HasPrefix(line, "[") || strings.HasPrefix(line, "# ") {
			continue
		}
		rule, isWhole := wholeDomainRule(line)
		switch {
		case !isWhole:
			narrower++
		case rule.allows:
			allowed = append(allowed, rule.name)
		default:
			blocks = append(blocks, row{line: number, name: rule.name})
		}
	}
	if len(blocks) == 0 && narrower > 0 {
		return fmt.Errorf("this is an Adblock list, and none of its %d rules blocks a whole domain, as ||bad.example^ does", narrower)
	}
	if narrower > 0 {
		r.note("this is an Adblock list; %d of its rules cover less than a whole domain, and are left out", narrower)
	}
	// A list of domains cannot make an exception for a subdomain, so the whole domain is left out.
	exceptions, aboveException := NewDomainSet(allowed), map[string]string{}
	for _, name := range allowed {
		for parent := range domain.Parents(name) {
			aboveException[parent] = name
		}
	}
	for _, block := range blocks {
		if _, isAllowed := exceptions.Match(block.name); isAllowed {
			continue
		}
		if exception := aboveException[block.name]; exception != "" {
			r.warn(block.line, block.name, "is left out, because the list allows "+exception)
		} else if err := add(block); err != nil {
			return err
		}
	}
	return nil
}
