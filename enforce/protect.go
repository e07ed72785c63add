package enforce

import (
	"context"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"fedigate/internal/base/domain"
	"fedigate/internal/base/identity"
	"fedigate/internal/config"
	"fedigate/internal/match/action"
	"fedigate/internal/record/ledger"
)

const (
	authorIsStaff     = "the author is staff"
	authorIsProtected = "the author is in enforce.protect"
	hitsProtected     = "it would also hit this server, or someone in enforce.protect"
	ownUsers          = "the gate cannot stop your own users, whose posts do not pass through it"
)

// maxHandleLookups bounds the protected handles that are looked up at once.
const maxHandleLookups = 8

// whyProtected says why an action may not be taken, or "" if it may. It makes no look-up, so the
// handles in enforce.protect are left to protectedByHandle.
func whyProtected(cfg *config.Config, entry *ledger.Entry) string {
	protect := &cfg.Enforce.Protect
	switch {
	case cfg.Server.Owns(entry.Host) && entry.Target() == action.Host:
		return "it would hit this server"
	case cfg.Server.Owns(entry.Host) && !entry.Stored:
		return "a delivery is no ground for acting on this server's own users"
	case cfg.Server.Owns(entry.Host) && entry.Name == action.Ban && entry.GateOnly:
		return ownUsers
	case !protectApplies(entry):
		return ""
	case protect.Covers(entry.Author, entry.Host):
		return authorIsProtected
	case entry.Target() == action.Host && coversProtected(cfg, entry.Host):
		return hitsProtected
	}
	return ""
}

// protectApplies reports whether enforce.protect applies. A moderator may still act on a protected
// account's items.
func protectApplies(entry *ledger.Entry) bool {
	return entry.Penalty() && (entry.Rule != ledger.ByHand || entry.Target() != action.Item)
}

// protectedByHandle says why a handle in enforce.protect forbids an action, or "" if none does.
// An error means that it is not known, and the action has to wait.
func (e *enforcer) protectedByHandle(ctx context.Context, entry *ledger.Entry) (why string, err error) {
	cfg := e.config()
	if !protectApplies(entry) || !cfg.Enforce.Protect.Accounts.HasHandles() {
		return "", nil
	}
	found, err := cfg.Enforce.Protect.Accounts.Find(ctx, e.src.Identities, identity.Query{ActorID: entry.Author, Thorough: true})
	if err != nil {
		return "", fmt.Errorf("it is unknown whether the author is in enforce.protect: %w", err)
	}
	if found != "" {
		return authorIsProtected, nil
	}
	if entry.Target() != action.Host {
		return "", nil
	}
	hosts, err := e.protectedHosts(ctx, cfg, entry.Host)
	if anyWithin(hosts, entry.Host) {
		return hitsProtected, nil
	}
	return "", err
}

// protectedHosts returns the servers that the protected handles are on, which need not be their domains.
// A domain that does not answer is an error only if it is related to the server that is to be blocked:
// else one dead entry would prevent all blocks.
func (e *enforcer) protectedHosts(ctx context.Context, cfg *config.Config, blocked string) (hosts []string, err error) {
	handles := cfg.Enforce.Protect.Accounts.Handles()
	found := make([][]string, len(handles))
	var all errgroup.Group
	all.SetLimit(maxHandleLookups)
	for i, h := range handles {
		all.Go(func() (err error) {
			found[i], err = e.src.Identities.HostsOf(ctx, h)
			related := domain.Registrable(h.Domain) == domain.Registrable(blocked)
			if err != nil && (related || ctx.Err() != nil) {
				return fmt.Errorf("it is unknown whether it would hit someone in enforce.protect: %w", err)
			}
			return nil
		})
	}
	err = all.Wait()
	return slices.Concat(found...), err
}

func anyWithin(hosts []string, parent string) bool {
	return slices.ContainsFunc(hosts, func(host string) bool { return domain.Within(host, parent) })
}

// whyRefused says why a moderator's own action may not be taken, or "" if it may.
func (e *enforcer) whyRefused(ctx context.Context, entry *ledger.Entry) string {
	if why := whyProtected(e.config(), entry); why != "" {
		return why
	}
	why, err := e.protectedByHandle(ctx, entry)
	switch {
	case err != nil:
		return err.Error()
	case why == "" && e.isStaff(ctx, entry):
		return authorIsStaff
	}
	return why
}

// applyProtectedHandles skips a new action if a handle in enforce.protect forbids it, and makes it
// wait if that is unknown.
func (e *enforcer) applyProtectedHandles(ctx context.Context, entry *ledger.Entry) {
	if entry.State == ledger.Skipped || entry.State == ledger.Proving { // prove will check it.
		return
	}
	if why, err := e.protectedByHandle(ctx, entry); err != nil {
		entry.State, entry.Note = ledger.Proving, err.Error()
	} else if why != "" {
		entry.State, entry.Note = ledger.Skipped, why
	}
}

// protectedSince returns why actions that wait at the breaker may no longer be taken, by their ids.
func (e *enforcer) protectedSince(ctx context.Context, ids []string) (map[string]string, error) {
	reasons := map[string]string{}
	for _, id := range ids {
		family, err := ledger.Family(ctx, e.src.Store, id)
		if err != nil {
			return nil, err
		}
		for _, entry := range family {
			if entry.State != ledger.Waiting {
				continue
			}
			reasons[entry.ID], err = e.protectedByHandle(ctx, entry)
			if err != nil {
				return nil, fmt.Errorf("action %s cannot be approved yet: %w", entry.ID, err)
			}
		}
	}
	return reasons, nil
}

// coversProtected reports whether blocking a domain would cut off anyone who is protected.
func coversProtected(cfg *config.Config, blocked string) bool {
	return cfg.Enforce.Protect.Covers("", blocked) ||
		anyWithin(slices.Concat(cfg.Server.Hosts, cfg.Enforce.Protect.Hosts()), blocked)
}

func (e *enforcer) needsStaffCheck(entry *ledger.Entry) bool {
	return e.src.Backend != nil && entry.Penalty() && entry.Author != "" && !entry.Vetted && !entry.OnCommunity()
}

// checkStaff asks the backend whether the author is staff, and notes it if not.
func (e *enforcer) checkStaff(ctx context.Context, entry *ledger.Entry) (staff bool, err error) {
	if e.needsStaffCheck(entry) {
		staff, _, _, err = e.src.Backend.Account(ctx, entry.Author)
		entry.Vetted = err == nil && !staff
	}
	return staff, err
}

// isStaff is false while the backend does not answer. The action then takes effect at
// the gate only, and is taken back if the author proves to be staff.
func (e *enforcer) isStaff(ctx context.Context, entry *ledger.Entry) bool {
	staff, _ := e.checkStaff(ctx, entry)
	return staff
}
