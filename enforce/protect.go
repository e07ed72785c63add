package enforce

import (
	"context"
	"slices"

	"fedigate/internal/action"
	"fedigate/internal/config"
	"fedigate/internal/domain"
	"fedigate/internal/ledger"
)

const (
	authorIsStaff = "the author is staff"
	ownUsers      = "the gate cannot stop your own users, whose posts do not pass through it"
)

// protected says why an action may not be taken, or "" if it may.
func protected(cfg *config.Config, entry *ledger.Entry) string {
	protect := &cfg.Enforce.Protect
	switch {
	case cfg.Server.Owns(entry.Host) && entry.Target() == action.Host:
		return "it would hit this server"
	case cfg.Server.Owns(entry.Host) && !entry.Stored:
		return "a delivery is no ground for acting on this server's own users"
	case cfg.Server.Owns(entry.Host) && entry.Name == action.Ban && entry.GateOnly:
		return ownUsers
	case !entry.Penalty(), entry.Rule == ledger.ByHand && entry.Target() == action.Item:
		return ""
	case protect.Covers(entry.Author, entry.Host):
		return "the author is in enforce.protect"
	case entry.Target() == action.Host && shelters(cfg, entry.Host):
		return "it would also hit this server, or someone in enforce.protect"
	}
	return ""
}

// shelters reports whether blocking a domain would cut off anyone who is protected.
func shelters(cfg *config.Config, blocked string) bool {
	return cfg.Enforce.Protect.Covers("", blocked) || slices.ContainsFunc(slices.Concat(cfg.Server.Hosts, cfg.Enforce.Protect.Hosts()), func(host string) bool {
		return domain.Within(host, blocked)
	})
}

func (e *enforcer) unvetted(entry *ledger.Entry) bool {
	return e.src.Backend != nil && entry.Penalty() && entry.Author != "" && !entry.Vetted && !entry.OnCommunity()
}

// vet asks the backend whether the author is staff, and notes it if not.
func (e *enforcer) vet(ctx context.Context, entry *ledger.Entry) (staff bool, err error) {
	if e.unvetted(entry) {
		staff, _, _, err = e.src.Backend.Account(ctx, entry.Author)
		entry.Vetted = err == nil && !staff
	}
	return staff, err
}

// isStaff is false while the backend does not answer. The action then takes effect at
// the gate only, and is taken back if the author proves to be staff.
func (e *enforcer) isStaff(ctx context.Context, entry *ledger.Entry) bool {
	staff, _ := e.vet(ctx, entry)
	return staff
}
