package daemon

import (
	"fedigate/internal/base/buildinfo"
	"fedigate/internal/gate/probe"
)

// status returns what `doctor` is told about the running gate.
func (d *Daemon) status() probe.Status {
	cfg, totals := d.parts.Config(), d.base.Metrics.Totals()
	return probe.Status{
		Version: buildinfo.Version(), Policy: cfg.Summary(), Listen: cfg.Server.Listen, Upstream: cfg.Server.Upstream,
		Observe:    cfg.Server.Observe,
		Signatures: totals["fedigate_signatures_total"], Refusals: totals["fedigate_refusals_total"],
		Problems: d.base.Problems.Standing(d.now()),
	}
}
