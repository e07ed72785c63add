package gatefacts

import "time"

// RuleInfo describes a rule for people. Its JSON form is part of what `rules --json` prints.
type RuleInfo struct {
	Name string `json:"name"`
	// Source is the rule's file and line.
	Source string `json:"source"`
	// Then has its verdict and its actions.
	Then    []string `json:"then"`
	Reason  string   `json:"reason,omitempty"`
	Enabled bool     `json:"enabled"`
	// Observes is set by mode = "observe" in the rule itself.
	Observes bool      `json:"observes,omitempty"`
	Expires  time.Time `json:"expires,omitzero"`
}
