package enforce

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"fedigate/internal/backend"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/backend/fediseer"
	"fedigate/internal/match/action"
	"fedigate/internal/record/ledger"
)

var (
	errNoBackend = errors.New("there is no [backend] in the configuration")
	errNoReport  = errors.New("the server does not have the report yet")
	errOneWay    = errors.New("cannot take it back")
	errNoPost    = errors.New("the server takes reports only on posts that it has")
)

// isPermanent reports whether err is an answer that no retry would change.
func isPermanent(err error) bool {
	permanent := []error{errNoBackend, backend.ErrUnsupported, drivers.ErrIrreversible, errCannotLift, errUnconfirmed}
	return slices.ContainsFunc(permanent, func(other error) bool { return errors.Is(err, other) })
}

func (e *enforcer) server(ctx context.Context) (*drivers.Server, error) {
	if e.src.Backend == nil {
		return nil, errNoBackend
	}
	return e.src.Backend.Server(ctx)
}

// nextActions lists the actions that follow once an action is done.
type nextActions struct {
	// removals are a banned author's items, and bans a removed community's moderators.
	removals []backend.Item
	bans     []backend.Account
}

// callBackend checks that the backend may do an action, finds the server's ids and makes the call. For
// a ban with remove_all, it then lists the items to remove.
func (e *enforcer) callBackend(ctx context.Context, entry *ledger.Entry, tries int) (next nextActions, err error) {
	server, err := e.server(ctx)
	if err != nil {
		return next, err
	}
	entry.Note = "" // of an earlier try
	err = e.checkAllowed(ctx, server, entry)
	if e.staysAtGate(entry, err) {
		e.noteGateOnly(entry, err)
		return next, nil
	}
	if err != nil {
		return next, err
	}
	if entry.Call.Op == "" {
		call, err := e.buildCall(ctx, server, entry, tries)
		if errors.Is(err, errNoPost) {
			e.reportInstead(entry)
			entry.Note = "the moderators were alerted instead: " + err.Error()
			return next, nil
		}
		if err != nil {
			return next, err
		}
		entry.Call = call
		if err := e.checkAllowed(ctx, server, entry); err != nil { // whether it is final can depend on the item
			return next, err
		}
	}
	if entry.BanModerators && entry.OnCommunity() {
		next.bans, err = server.Moderators(ctx, entry.Call.Item)
		if err != nil {
			return next, err
		}
	}
	err = e.makeCall(ctx, server, entry, tries)
	if err != nil || !entry.RemoveAll || server.Can[backend.Ban].Hides {
		return next, err
	}
	next.removals, err = server.Items(ctx, entry.Call.Account)
	if errors.Is(err, backend.ErrBlocked) { // the ban itself is done
		entry.Note = strings.TrimPrefix(entry.Note+"; no posts were removed, as "+err.Error(), "; ")
		return next, nil
	}
	wasForwarded := isPost(entry.Kind) && !entry.Stopped && !entry.Stored
	isListed := slices.ContainsFunc(next.removals, func(i backend.Item) bool { return i.URL == entry.Item })
	if wasForwarded && !isListed {
		next.removals = append(next.removals, backend.Item{URL: entry.Item}) // The server may still be processing it.
	}
	if n := len(next.removals); n == 0 {
		entry.Note = strings.TrimPrefix(entry.Note+"; your server shows no posts to remove", "; ")
	} else if n >= backend.MaxItems {
		entry.Note = strings.TrimPrefix(fmt.Sprintf("%s; only the newest %d posts are removed", entry.Note, n), "; ")
	}
	return next, err
}

func (e *enforcer) makeCall(ctx context.Context, server *drivers.Server, entry *ledger.Entry, tries int) error {
	call := &entry.Call
	call.Text, call.ExtendOwn, call.Key, call.Draft.Locked = entry.Text, entry.Extends, entry.ID, entry.Locked
	if err := setUntil(ctx, server, entry); err != nil {
		return err
	}
	defer e.src.Backend.Forget(entry.Author)
	// This is checked before the call is recorded, so that a crash cannot make a moderator's ban look
	// like ours.
	if entry.Name == action.Ban && call.Account.Banned || call.Op == backend.Silence && call.Account.Silenced {
		entry.Note, entry.Detail = alreadySo, ledger.AlreadySo
		return nil
	}
	err := e.recordAndCall(ctx, entry, func() (backend.Receipt, error) {
		call.ByAnyone = entry.Name.Reverses() != ""
		if call.ByAnyone {
			return backend.Receipt{}, server.Undo(ctx, *call, backend.Receipt{})
		}
		receipt, err := server.Do(ctx, *call)
		entry.Receipt.Reversibility = cmp.Or(receipt.Reversibility, entry.Receipt.Reversibility)
		return receipt, err
	})
	switch {
	case err == nil && entry.Receipt.Reversibility != backend.Reversibility{}:
		entry.Note = undoLimitNote(entry.Receipt.Reversibility)
	case err != nil || entry.Applied:
	case entry.Name == action.Resolve && entry.Flagged && tries < maxTries/2:
		return errNoReport
	case call.ByAnyone:
		return errNothingToReverse
	case entry.Name == action.AllowHost:
		entry.Note = "at the gate only: your server has no allowlist, or has it there already"
	}
	return err
}

// setUntil sets the end time of a call. For an action such as unban it is the end of the ban that is
// lifted, so that an undo brings back only the rest of that ban.
func setUntil(ctx context.Context, server *drivers.Server, entry *ledger.Entry) (err error) {
	timed, ok := server.Backend.(backend.Timed)
	call := &entry.Call
	switch {
	case entry.Name.Reverses() == "":
		call.Until = entry.Until
	case ok && server.Can[call.Op].Expires && !entry.Applied: // after a try that may have worked, it is gone
		call.Until, err = timed.Until(ctx, *call)
	}
	return err
}

// buildCall finds the server's own ids for an action. It may make the server fetch the actor, but
// never the item, because that would bring in what the gate dropped.
func (e *enforcer) buildCall(ctx context.Context, server *drivers.Server, entry *ledger.Entry, tries int) (backend.Call, error) {
	call := backend.Call{Op: entry.Ops()[0]}
	switch {
	case entry.Target() == action.Host:
		call.Domains = []string{entry.Host}
		return call, nil
	case entry.OnCommunity():
		found, err := server.Find(ctx, entry.Item)
		call.Item = found.Item
		if errors.Is(err, backend.ErrUnknown) {
			err = errItemMissing
		}
		return call, err
	case entry.Spec().DecidesApplication:
		p, err := server.Person(ctx, entry.Author)
		call.Account, call.Item.ID = p.Account, p.Application
		if errors.Is(err, backend.ErrUnknown) || err == nil && !p.Pending {
			err = skipped("the application has been decided already")
		}
		return call, err
	case call.Op == backend.CommunityBan, call.Op == backend.Moderator:
		call.Community = entry.Community
	}
	_, reportsAccounts := server.Can[backend.Report]
	_, reportsItems := server.Can[backend.ReportItem]
	isReportOnPost := entry.Name == action.Report && reportsItems && isPost(entry.Kind) && !entry.Stopped
	onItem := isReportOnPost || entry.Target() == action.Item && entry.Item != ""
	if entry.Name == action.Report && !onItem {
		call.Op = backend.Report
		if !reportsAccounts {
			return call, errNoPost
		}
	}
	var err error
	call.Account, err = e.src.Backend.FindAccount(ctx, server, entry.Author, !onItem)
	if err == nil && call.Account.Staff && entry.Penalty() && entry.Rule != ledger.ByHand {
		return call, skipped(authorIsStaff)
	}
	if err == nil && onItem {
		call.Item, err = server.Item(ctx, call.Account, entry.Item)
	}
	switch {
	case !onItem || !errors.Is(err, backend.ErrUnknown):
		return call, err
	case errors.Is(err, backend.ErrBlocked): // waiting would not bring the item into view
		if entry.Name != action.Report {
			return call, skipped(err.Error())
		}
	case entry.Stopped, entry.Stored && entry.Name != action.Report:
		return call, errItemMissing
	case entry.Name != action.Report || tries < maxTries/2 && !entry.Stored:
		return call, errNotYet
	}
	stopped := *entry // the server does not show it, so the account is reported instead
	stopped.Stopped = true
	return e.buildCall(ctx, server, &stopped, tries)
}

func (e *enforcer) undoOnBackend(ctx context.Context, entry *ledger.Entry) (note string, err error) {
	server, err := e.server(ctx)
	if err != nil {
		return "", err
	}
	can := server.Can[entry.Call.Op]
	if can.Expires && entry.By == "" && e.hasExpired(entry) {
		return "", nil // the server has lifted it by itself
	}
	defer e.src.Backend.Forget(entry.Author)
	if entry.Name.Reverses() != "" {
		again := entry.Call
		again.ByAnyone, again.Key = false, again.Key+"u"
		if _, err = server.Do(ctx, again); errors.Is(err, backend.ErrAlready) {
			return "what it lifted is back already, or has run out", nil
		}
		return "", err
	}
	err = server.Undo(ctx, entry.Call, entry.Receipt)
	if errors.Is(err, backend.ErrUnsupported) && !can.Final {
		return "", fmt.Errorf("%s %w", server.Name, errOneWay)
	}
	return "", err
}

func judgement(entry *ledger.Entry) fediseer.Judgement {
	if entry.Name == action.Hesitate {
		return fediseer.Hesitation
	}
	return fediseer.Censure
}

func (e *enforcer) callFediseer(ctx context.Context, entry *ledger.Entry) error {
	evidence := entry.Evidence
	if evidence == "" && entry.Public {
		evidence = action.Values{Item: entry.Item}.Expand("{item}")
	}
	return e.recordAndCall(ctx, entry, func() (backend.Receipt, error) {
		return backend.Receipt{}, e.src.Fediseer.Give(ctx, judgement(entry), entry.Host, entry.Text, evidence)
	})
}
