package mod

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/base/domain"
	"fedigate/internal/match/action"
	"fedigate/internal/record/ledger"
)

func (j *job) actOnServer(ctx context.Context, name action.Name) error {
	host := cmp.Or(domain.Of(j.Target), domain.Normal(j.Target))
	if !strings.Contains(host, ".") {
		return fmt.Errorf("%q is not the name of a server", j.Target)
	}
	if name == action.DisallowHost {
		if err := j.askBeforeDisallowing(ctx, host); err != nil {
			return err
		}
	}

	entry := &ledger.Entry{Request: j.request(name), Subject: ledger.Subject{Kind: inspect.KindInstance, Host: host}}
	err := j.submitOrUndo(ctx, entry)
	if err != nil {
		return err
	}
	// The server's allowlist stays as it is, because taking a host off it can delete accounts.
	if entry.GateOnly && j.Sources.Backend != nil {
		return nil
	}

	// Allowing a server and defederating it end each other.
	switch name {
	case action.AllowHost:
		_, err = j.undoOwnAction(ctx, action.Defederate, entry)
	case action.Defederate:
		_, err = j.undoOwnAction(ctx, action.AllowHost, entry)
	default:
	}
	return err
}

// askBeforeDisallowing returns a *ledger.Question if the backend deletes the accounts of a host that leaves its allowlist.
func (j *job) askBeforeDisallowing(ctx context.Context, host string) error {
	if j.Sources.Backend == nil || j.Confirmed {
		return nil
	}
	server, err := j.server(ctx)
	if err != nil || !server.Can[backend.AllowHost].UndoFinal {
		return err
	}
	const question = "If %q leaves its allowlist, %s deletes that server's accounts for good. Really disallow it?"
	return &ledger.Question{Text: fmt.Sprintf(question, host, server.Name)}
}
