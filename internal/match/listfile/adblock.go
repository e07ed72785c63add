package listfile

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"fedigate/internal/base/domain"
)

// pageRule matches an Adblock rule that changes how a page looks, such as "news.example##.advert".
// Such rules name honest sites, so they must never be read as blocks.
var pageRule = regexp.MustCompile(`^[^\s#]*(#@?[?$%]{0,2}#|\$@?\$)\S`)

// isAdblockRule reports whether a line can only be an Adblock rule.
func isAdblockRule(line string) bool {
	if strings.HasPrefix(line, "||") || strings.HasPrefix(line, "@@") {
		return strings.Count(line, "|") <= 3 || strings.Contains(line, "$") // a line with more bars is a row of a table
	}
	return !strings.HasPrefix(line, "#") && strings.ContainsAny(line, "#$") && pageRule.MatchString(line)
}

// isAdblockList reports whether text starts with Adblock's header, or is mostly Adblock rules.
func isAdblockList(text string) bool {
	const header = "[adblock"
	start, _ := firstRow(text)
	if strings.HasPrefix(strings.ToLower(start[:min(len(start), len(header))]), header) {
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
	// allows is true for an exception ("@@"), and for a rule that disables another ("badfilter").
	allows bool
}

// parseWholeDomainRule reads a rule such as "||bad.example^". It returns false for any rule that covers
// less: a path, a kind of request, or requests from certain sites.
func parseWholeDomainRule(line string) (adblockRule, bool) {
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

// readAdblock reads an Adblock filter list. It uses only the rules that block a whole domain.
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
		rule, isWhole := parseWholeDomainRule(line)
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
		return fmt.Errorf("this is an Adblock list, and none of its %d rules blocks a whole domain, "+
			"as ||bad.example^ does", narrower)
	}
	if narrower > 0 {
		r.note("this is an Adblock list; %d of its rules cover less than a whole domain, and are left out", narrower)
	}

	// A list of domains cannot make an exception for a subdomain, so the whole domain is left out.
	exceptions := NewDomainSet(allowed)
	aboveException := map[string]string{} // from a domain to an allowed name below it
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
