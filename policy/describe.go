package policy

import "fedigate/internal/match/gatefacts"

// Rules describes the rules, in their order.
func (p *Policy) Rules() []gatefacts.RuleInfo {
	infos := make([]gatefacts.RuleInfo, len(p.rules))
	for i, r := range p.rules {
		infos[i] = gatefacts.RuleInfo{
			Name: r.name, Source: r.source, Reason: r.reason, Enabled: r.enabled, Observes: r.observe, Expires: r.expires,
		}
		for _, a := range r.actions {
			infos[i].Then = append(infos[i].Then, string(a.Name))
		}
	}
	return infos
}
