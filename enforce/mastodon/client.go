package mastodon

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"fedigate/internal/backend"
	"fedigate/internal/base/memo"
	"fedigate/internal/web/api"
)

// server holds the methods that differ between Mastodon, GoToSocial and Akkoma.
type server interface {
	// findStored finds an actor without contacting another server.
	findStored(ctx context.Context, who backend.Who) (profile, error)
	// findByID is a last try for an actor whose id does not contain its name.
	findByID(ctx context.Context, who backend.Who) (profile, error)
	// accountState asks the admin API about an account.
	accountState(ctx context.Context, id string) (accountState, error)
	// addressTo sets the server's own fields of a new status, so that it reaches only the recipient.
	addressTo(s *newStatus, recipient backend.Account)

	openReports(ctx context.Context, accountID string) ([]report, error)
	report(ctx context.Context, id string) (report, error)
	setResolved(ctx context.Context, id string, resolved bool) error
	blocks(ctx context.Context) (blocklist, error)

	// statuses returns a page of q.Author's statuses, or else of everyone's, and the name of the next
	// page.
	statuses(ctx context.Context, q backend.Query, page string) (found []status, next string, err error)
	status(ctx context.Context, id string) (status, error)
	thread(ctx context.Context, root backend.Item) (below []status, gap string, err error)
	// poll returns a feed's records from a position on, or the newest if that is empty.
	poll(ctx context.Context, feed backend.Op, from *position) (feedPage, error)
	applications(ctx context.Context) (feedPage, error)
	// decideApplication approves or denies a pending application.
	decideApplication(ctx context.Context, call backend.Call, applicant accountState) error

	// do and undo handle the operations that use only the admin API.
	do(ctx context.Context, call backend.Call) (backend.Receipt, error)
	undo(ctx context.Context, call backend.Call, r backend.Receipt) error
}

// quirks are the differences that need no code of their own.
type quirks struct {
	// maxStatusLength is the server's default limit on a status, in characters.
	maxStatusLength int
	// profileHidesBan is set if a profile does not show that its account is banned.
	profileHidesBan bool
	// resolvesReportMentions is set if the server looks up the accounts that a report's comment
	// mentions.
	resolvesReportMentions bool
	// listsPrivate is set if the admin API lists statuses that the gate's account may not read.
	listsPrivate bool
	localOnly    localOnlyMethod
	urlSearch    urlSearch
}

// client implements backend.Backend. It holds what the three servers share, and leaves the rest to
// server.
type client struct {
	backend.Options
	quirks
	server server
	can    abilities
	// actors caches the actor ids that cost a request to find, by the server's account id.
	actors memo.Map[string]
}

func (c *client) Do(ctx context.Context, call backend.Call) (backend.Receipt, error) {
	if _, ok := c.can[call.Op]; !ok {
		return backend.Receipt{}, backend.ErrUnsupported
	}

	switch call.Op {
	case backend.Report, backend.ReportItem:
		return c.fileReport(ctx, call)
	case backend.Resolve:
		return c.resolveReports(ctx, call)
	case backend.Reply, backend.Message, backend.Post:
		return c.publish(ctx, call)
	case backend.Approve, backend.Deny:
		return backend.Receipt{}, c.answerApplication(ctx, call)
	case backend.Fetch:
		return backend.Receipt{}, c.fetchItem(ctx, call.Item.URL)
	default:
		return c.server.do(ctx, call)
	}
}

func (c *client) Undo(ctx context.Context, call backend.Call, r backend.Receipt) error {
	if can, ok := c.can[call.Op]; !ok || can.OneWay {
		return backend.ErrUnsupported
	}
	switch call.Op {
	case backend.Report, backend.ReportItem:
		return c.withdrawReport(ctx, call, r)
	case backend.Resolve:
		return c.reopenReports(ctx, r.IDs)
	case backend.Reply, backend.Message:
		return c.deleteOwnStatus(ctx, r)
	default:
		return c.server.undo(ctx, call, r)
	}
}

func (c *client) Karma(context.Context, backend.Account) (int, error) {
	return 0, backend.ErrUnsupported
}

func (c *client) send(ctx context.Context, r api.Request) (http.Header, error) {
	header := api.Bearer(c.Token)
	maps.Copy(header, r.Header)
	r.Header = header
	answer, err := c.API.Do(ctx, r)
	if f := api.AsFailure(err); f != nil {
		f.Kind = c.classify(r, f)
	}
	return answer, err
}

// classify returns the kind of a failure, corrected for statuses that these servers use in unusual
// ways.
func (c *client) classify(r api.Request, f *api.Failure) api.FailureKind {
	isAnswer := func(status int, start string) bool { return f.Status == status && strings.HasPrefix(f.Code, start) }
	switch {
	case isAnswer(http.StatusForbidden, "Invalid credentials"), // Akkoma: a bad token
		isAnswer(http.StatusForbidden, "Your login is"),                               // Mastodon: a disabled account
		isAnswer(http.StatusUnprocessableEntity, "This method requires an authentic"): // Mastodon: an app's token
		return api.Unauthorized
	case f.Status == http.StatusServiceUnavailable && r.Query.Has("resolve"):
		return api.Flaky // Mastodon: the actor's server is down, not ours
	}
	return f.Kind
}

func (c *client) get(ctx context.Context, path string, query url.Values, into any) error {
	_, err := c.send(ctx, api.Request{Method: http.MethodGet, Path: path, Query: query, Into: into})
	return err
}

func (c *client) write(ctx context.Context, method, path string, body, into any) error {
	_, err := c.send(ctx, api.Request{Method: method, Path: path, Body: body, Into: into})
	return err
}

// pathWithID puts an escaped id into a path, in place of its %s.
func pathWithID(pattern, id string) string { return fmt.Sprintf(pattern, url.PathEscape(id)) }

// isMissing reports whether the server lacks the record, or the whole route.
func isMissing(err error) bool {
	return api.HasStatus(err, http.StatusNotFound) || api.HasStatus(err, http.StatusGone)
}

// ifMissing returns outcome if err is for a missing record, and otherwise err.
func ifMissing(err, outcome error) error {
	if isMissing(err) {
		return outcome
	}
	return err
}

// unknownIfInvalid returns ErrUnknown for a missing record, and also for a name or an id that the
// server refuses as invalid.
func unknownIfInvalid(err error) error {
	unprocessable := api.HasStatus(err, http.StatusUnprocessableEntity) && api.AsFailure(err).Kind == api.Refused
	if isMissing(err) || api.HasStatus(err, http.StatusBadRequest) || unprocessable {
		return backend.ErrUnknown
	}
	return err
}

func refused(what, why string) error {
	return &api.Failure{Kind: api.Refused, Request: what, Detail: why}
}

var errTooLong = errors.New("the list is too long to read")

// walk calls visit for each entry of a paged list until it returns false. It returns errTooLong if the
// list has more than the given number of pages.
func walk[T any](ctx context.Context, c *client, path string, query url.Values, pages int, visit func(T) bool) error {
	for range pages {
		var page []T
		header, err := c.send(ctx, api.Request{Method: http.MethodGet, Path: path, Query: query, Into: &page})
		if err != nil {
			return err
		}
		for _, entry := range page {
			if !visit(entry) {
				return nil
			}
		}
		next := nextPage(header)
		if next == "" || next == query.Get("max_id") {
			return nil
		}
		query.Set("max_id", next)
	}
	return tooLong(path)
}

func tooLong(path string) error {
	return fmt.Errorf("%w %w", refused("GET "+path, ""), errTooLong)
}

var nextLink = regexp.MustCompile(`<([^<>]*)>\s*;\s*rel="?next\b`)

func nextPage(header http.Header) string { return nextCursor(strings.Join(header.Values("Link"), ",")) }

// nextCursor takes max_id from a Link header (RFC 8288). The link itself is not followed, because it
// names the public host, and the token must go only to the configured address.
func nextCursor(link string) string {
	match := nextLink.FindStringSubmatch(link)
	if match == nil {
		return ""
	}
	u, err := url.Parse(match[1])
	if err != nil {
		return ""
	}
	return u.Query().Get("max_id")
}

// undoEach undoes the parts of one Call. It stops at a failure. Otherwise it returns nil if any part
// was undone, ErrSuperseded if any was superseded, and else ErrAlready.
func undoEach[T any](parts []T, undo func(T) error) error {
	outcome := backend.ErrAlready
	for _, part := range parts {
		err := undo(part)
		switch {
		case err == nil:
			outcome = nil
		case errors.Is(err, backend.ErrSuperseded):
			if outcome != nil {
				outcome = err
			}
		case !errors.Is(err, backend.ErrAlready):
			return err
		}
	}
	return outcome
}
