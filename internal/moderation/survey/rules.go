package survey

import (
	"context"
	"encoding/json"
	"slices"
	"strconv"
	"strings"
	"time"

	"fedigate/internal/base/textfile"
	"fedigate/internal/match/gatefacts"
	"fedigate/internal/moderation/held"
	"fedigate/internal/record/dropped"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store"
)

const (
	// maxDecisions bounds the decisions in which hits are counted.
	maxDecisions = 50_000
	// maxRuleFileBytes is the largest file that is read to show a rule's text.
	maxRuleFileBytes = 4 << 20
)

// Rule is a rule with its record. Its JSON form is what `rules --json` prints.
type Rule struct {
	gatefacts.RuleInfo
	// Hits counts the decisions in the log in which it fired.
	Hits    int       `json:"hits"`
	LastHit time.Time `json:"last_hit,omitzero"`
	// Overturned counts the Hits that a moderator released or undid.
	Overturned int `json:"overturned"`
}

// Rules counts the hits of each rule in the newest decisions of the log.
func Rules(ctx context.Context, s store.Reader, infos []gatefacts.RuleInfo) ([]Rule, error) {
	overturned, err := overturnedDecisions(ctx, s)
	if err != nil {
		return nil, err
	}
	rules := make([]Rule, len(infos))
	byName := map[string]*Rule{}
	for i, info := range infos {
		rules[i].RuleInfo = info
		byName[info.Name] = &rules[i]
	}

	seen := 0
	err = s.Scan(ctx, store.Range{Bucket: store.Decisions, Reverse: true}, func(id string, value []byte) bool {
		// This is the part of a journal.Record that is needed. Decoding all of it would be much slower.
		var decision struct {
			Time  time.Time `json:"time"`
			Rules []string  `json:"rules"`
		}
		_ = json.Unmarshal(value, &decision) // a damaged record counts for no rule
		for _, name := range decision.Rules {
			rule := byName[name]
			if rule == nil {
				continue
			}
			if rule.Hits == 0 {
				rule.LastHit = decision.Time
			}
			rule.Hits++
			if overturned[id] {
				rule.Overturned++
			}
		}
		seen++
		return seen < maxDecisions
	})
	return rules, err
}

// overturnedDecisions returns the ids of the decisions that a moderator has released or undone.
func overturnedDecisions(ctx context.Context, s store.Reader) (map[string]bool, error) {
	ids := map[string]bool{}
	pardoned, err := dropped.PardonedDecisions(ctx, s)
	if err != nil {
		return nil, err
	}
	for _, id := range pardoned {
		ids[id] = true
	}

	err = ledger.Each(ctx, s, func(e *ledger.Entry) bool {
		// The gate lifts some blocks by itself, and then names itself as the moderator.
		if e.State == ledger.Undone && e.By != "" && !strings.HasPrefix(e.By, "the gate") {
			ids[e.Decision] = true
		}
		return true
	})
	if err != nil {
		return nil, err
	}

	_, _, err = held.List(ctx, s, held.Query{Settled: true, Wanted: func(it *held.Item) bool {
		if it.State == held.Released || it.State == held.Unconfirmed {
			ids[it.ID] = it.By != "" && it.By != "reload"
		}
		return false
	}})
	return ids, err
}

// RuleText returns a rule as the admin wrote it. It returns "" if the file no longer has the rule at
// that line. It stops at the next table, so that it never shows another part of the configuration.
func RuleText(rule gatefacts.RuleInfo) string {
	colon := strings.LastIndexByte(rule.Source, ':')
	start, err := strconv.Atoi(rule.Source[colon+1:])
	if colon < 0 || err != nil {
		return ""
	}
	raw, err := textfile.ReadBytes(rule.Source[:colon], maxRuleFileBytes)
	lines := strings.Split(string(raw), "\n")
	if err != nil || start < 1 || start > len(lines) || !strings.HasPrefix(strings.TrimSpace(lines[start-1]), "[[rule]]") {
		return ""
	}

	lines = lines[start-1:]
	end := slices.IndexFunc(lines[1:], func(line string) bool {
		line = strings.TrimSpace(line)
		return strings.HasPrefix(line, "[") && !strings.HasPrefix(strings.TrimLeft(line, "["), "rule.")
	})
	if end >= 0 {
		lines = lines[:1+end]
	}
	// Comments are left out, because one may hold a table with a secret that is switched off.
	lines = slices.DeleteFunc(lines, func(line string) bool { return strings.HasPrefix(strings.TrimSpace(line), "#") })
	text := strings.TrimSpace(strings.Join(lines, "\n"))
	if !strings.Contains(text, rule.Name) {
		return ""
	}
	return text
}
