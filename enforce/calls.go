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

// isHopeless reports whether err is an answer that no retry would change.
func isHopeless(err error) bool {
	hopeless := []error{errNoBackend, backend.ErrUnsupported, drivers.ErrIrreversible, errCannotLift, errUnconfirmed}
	return slices.ContainsFunc(hopeless, func(other error) bool { return errors.Is(err, other) })
}

func (e *enforcer) server(ctx context.Context) (*drivers.Server, error) {
	if e.src.Backend == nil {
		return nil, errNoBackend
	}
	return e.src.Backend.Server(ctx)
}

// sequel is what an action calls for once it is done.
type sequel struct {
	// removals are a banned author's items, and bans a removed community's moderators.
	removals []backend.Item
	bans     []backend.Account
}

// tellBackend makes an action's call.
func (e *enforcer) tellBackend(ctx context.Context, entry *ledger.Entry, tries int) (next sequel, err error) {
	server, err := e.server(ctx)
	if err != nil {
		return next, err
	}
	entry.Note = "" // of an earlier try
	err = e.allowed(ctx, server, entry)
	if e.staysAtGate(entry, err) {
		e.noteGateOnly(entry, err)
		return next, nil
	}
	if err != nil {
		return next, err
	}
	if entry.Call.Op == "" {
		call, err := e.prepare(ctx, server, entry, tries)
		if errors.Is(err, errNoPost) {
			e.reportInstead(entry)
			entry.Note = "the moderators were alerted instead: " + err.Error()
			return next, nil
		}
		if err != nil {
			return next, err
		}
		entry.Call = call
		if err := e.allowed(ctx, server, entry); err != nil { // whether it is final can depend on the item
			return next, err
		}
	}
	if entry.BanModerators && entry.OnCommunity() {
		next.bans, err = server.Moderators(ctx, entry.Call.Item)
		if err != nil {
			return next, err
		}
	}
	if err := e.makeCall(ctx, server, entry, tries); err != nil || !entry.RemoveAll || server.Can[backend.Ban].Hides {
		return next, err
	}
	next.removals, err = server.Items(ctx, entry.Call.Account)
	if errors.Is(err, backend.ErrBlocked) { // the ban itself is done
		entry.Note = strings.TrimPrefix(entry.Note+"; no posts were removed, as "+err.Error(), "; ")
		return next, nil
	}
	if isPost(entry.Kind) && !entry.Stopped && !entry.Stored && !slices.ContainsFunc(next.removals, func(i backend.Item) bool { return i.URL == entry.Item }) {
		next.removals = append(next.removals, backend.Item{URL: entry.Item}) // the server may still be taking it in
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
	call.Text, call.Ours, call.Key, call.Draft.Locked = entry.Text, entry.Extends, entry.ID, entry.Locked
	if err := setUntil(ctx, server, entry); err != nil {
		return err
	}
	defer e.src.Backend.Forget(entry.Author)
	// Seen before the call is written down, so that no crash can make it look like ours.
	if entry.Name == action.Ban && call.Account.Banned || call.Op == backend.Silence && call.Account.Silenced {
		entry.Note, entry.Detail = alreadySo, ledger.AlreadySo
		return nil
	}
	err := e.send(ctx, entry, func() (backend.Receipt, error) {
		call.Anyones = entry.Name.Reverses() != ""
		if call.Anyones {
			return backend.Receipt{}, server.Undo(ctx, *call, backend.Receipt{})
		}
		receipt, err := server.Do(ctx, *call)
		entry.Receipt.Prospect = cmp.Or(receipt.Prospect, entry.Receipt.Prospect)
		return receipt, err
	})
	switch {
	case err == nil && entry.Receipt.Prospect != backend.Prospect{}:
		entry.Note = prospectNote(entry.Receipt.Prospect)
	case err != nil || entry.Applied:
	case entry.Name == action.Resolve && entry.Flagged && tries < maxTries/2:
		return errNoReport
	case call.Anyones:
		return errNothingToReverse
	case entry.Name == action.AllowHost:
		entry.Note = "at the gate only: your server has no allowlist, or has it there already"
	}
	return err
}

// setUntil gives a call its end. That of a reversal is the end of what it lifts, so that
// an undo brings back no more than the rest of the term.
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

// prepare finds the server's own ids. Only ever the actor is fetched, never the item:
// that would bring in what was dropped.
func (e *enforcer) prepare(ctx context.Context, server *drivers.Server, entry *ledger.Entry, tries int) (backend.Call, error) {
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
	onItem := entry.Target() == action.Item && entry.Item != "" || entry.Name == action.Report && reportsItems && isPost(entry.Kind) && !entry.Stopped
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
	return e.prepare(ctx, server, &stopped, tries)
}

func (e *enforcer) undoOnBackend(ctx context.Context, entry *ledger.Entry) (note string, err error) {
	server, err := e.server(ctx)
	if err != nil {
		return "", err
	}
	can := server.Can[entry.Call.Op]
	if can.Expires && entry.By == "" && e.over(entry) {
		return "", nil // the server has lifted it by itself
	}
	defer e.src.Backend.Forget(entry.Author)
	if entry.Name.Reverses() != "" {
		again := entry.Call
		again.Anyones, again.Key = false, again.Key+"u"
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

func (e *enforcer) tellFediseer(ctx context.Context, entry *ledger.Entry) error {
	evidence := entry.Evidence
	if evidence == "" && entry.Public {
		evidence = action.Values{Item: entry.Item}.Expand("{item}")
	}
	return e.send(ctx, entry, func() (backend.Receipt, error) {
		return backend.Receipt{}, e.src.Fediseer.Give(ctx, judgement(entry), entry.Host, entry.Text, evidence)
	})
}
