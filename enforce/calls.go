package enforce

import (
	"context"
	"errors"
	"slices"

	"fedigate/internal/action"
	"fedigate/internal/backend"
	"fedigate/internal/backends"
	"fedigate/internal/fediseer"
	"fedigate/internal/ledger"
)

var (
	errNoBackend = errors.New("there is no [backend] in the configuration")
	errNoPost    = errors.New("the server takes reports only on posts that it has")
)

// isFinal reports whether err is an answer that no retry would change.
func isFinal(err error) bool {
	return slices.ContainsFunc([]error{errNoBackend, backend.ErrUnsupported, backends.ErrIrreversible}, func(final error) bool { return errors.Is(err, final) })
}

func (e *Enforcer) server(ctx context.Context) (*backends.Server, error) {
	if e.src.Backend == nil {
		return nil, errNoBackend
	}
	return e.src.Backend.Server(ctx)
}

// tellBackend makes an action's call. For a ban with remove_all it also returns the
// items that remain to be removed.
func (e *Enforcer) tellBackend(ctx context.Context, entry *ledger.Entry, tries int) ([]backend.Item, error) {
	server, err := e.server(ctx)
	if err != nil {
		return nil, err
	}
	err = backends.Allowed(server.Driver, backends.Ops(entry.Request), e.config().AllowIrreversible)
	if errors.Is(err, backend.ErrUnsupported) && backends.WorksAlone(entry.Request) {
		entry.Note = "at the gate only: " + err.Error()
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	if entry.Call.Op == "" {
		call, err := e.prepare(ctx, server, entry, tries)
		if errors.Is(err, errNoPost) {
			e.reportInstead(entry)
			entry.Note = "the moderators were alerted instead: " + err.Error()
			return nil, nil
		} else if err != nil {
			return nil, err
		}
		entry.Call = call
	}
	call := &entry.Call
	call.Text, call.Until, call.Ours, call.Key = entry.Text, entry.Until, entry.Extends, entry.ID
	defer e.src.Backend.Forget(entry.Author)
	// Seen before the call is written down, so that no crash can make it look like ours.
	if call.Op == backend.Ban && call.Account.Banned || call.Op == backend.Silence && call.Account.Silenced {
		entry.Note = alreadySo
	} else if err := e.send(ctx, entry, func() (backend.Receipt, error) { return server.Do(ctx, *call) }); err != nil {
		return nil, err
	}
	if !entry.RemoveAll || server.Can[backend.Ban].Hides {
		return nil, nil
	}
	items, err := server.Items(ctx, call.Account)
	if isPost(entry.Kind) && !entry.Stopped && !slices.ContainsFunc(items, func(i backend.Item) bool { return i.URL == entry.Item }) {
		items = append(items, backend.Item{URL: entry.Item}) // the server may still be taking it in
	}
	return items, err
}

// prepare finds the server's own ids. Only ever the actor is fetched, never the item:
// that would bring in what was dropped.
func (e *Enforcer) prepare(ctx context.Context, server *backends.Server, entry *ledger.Entry, tries int) (backend.Call, error) {
	call := backend.Call{Op: backends.Ops(entry.Request)[0]}
	if entry.Target() == action.Host {
		call.Domains = []string{entry.Host}
		return call, nil
	}
	if entry.Name == action.CommunityBan {
		call.Community = entry.Community
	}
	_, reportsAccounts := server.Can[backend.Report]
	_, reportsItems := server.Can[backend.ReportItem]
	onItem := entry.Target() == action.Item || entry.Name == action.Report && reportsItems && isPost(entry.Kind) && !entry.Stopped
	if entry.Name == action.Report && !onItem {
		if call.Op = backend.Report; !reportsAccounts {
			return call, errNoPost
		}
	}
	var err error
	call.Account, err = server.Account(ctx, e.src.Backend.Who(ctx, entry.Author), !onItem)
	if err == nil && call.Account.Staff && entry.Penalty() {
		return call, skipped(isStaff)
	}
	if err == nil && onItem {
		call.Item, err = server.Item(ctx, call.Account, entry.Item)
	}
	switch {
	case !onItem || !errors.Is(err, backend.ErrUnknown):
		return call, err
	case entry.Stopped:
		return call, skipped(errNotYet.Error())
	case entry.Name != action.Report || tries < maxTries/2:
		return call, errNotYet
	}
	stopped := *entry // the server has not kept it, so the account is reported instead
	stopped.Stopped = true
	return e.prepare(ctx, server, &stopped, tries)
}

func (e *Enforcer) undoOnBackend(ctx context.Context, entry *ledger.Entry) (note string, err error) {
	server, err := e.server(ctx)
	if err != nil {
		return "", err
	}
	can := server.Can[entry.Call.Op]
	if can.Expires && entry.By == "" && e.over(entry) {
		return "", nil // the server has lifted it by itself
	}
	defer e.src.Backend.Forget(entry.Author)
	if err = server.Undo(ctx, entry.Call, entry.Receipt); errors.Is(err, backend.ErrUnsupported) && !can.Final {
		return server.Name + " cannot take it back", nil
	}
	return "", err
}

func judgement(entry *ledger.Entry) fediseer.Judgement {
	if entry.Name == action.Hesitate {
		return fediseer.Hesitation
	}
	return fediseer.Censure
}

func (e *Enforcer) tellFediseer(ctx context.Context, entry *ledger.Entry) error {
	evidence := entry.Evidence
	if evidence == "" && entry.Public {
		evidence = action.Values{Item: entry.Item}.Expand("{item}")
	}
	return e.send(ctx, entry, func() (backend.Receipt, error) {
		return backend.Receipt{}, e.src.Fediseer.Give(ctx, judgement(entry), entry.Host, entry.Text, evidence)
	})
}
