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

// server is what the three servers do differently.
type server interface {
	// stored finds an actor without contacting another server.
	stored(ctx context.Context, who backend.Who) (profile, error)
	// nameless is a last try for an actor whose id does not hold its name.
	nameless(ctx context.Context, who backend.Who) (profile, error)
	// standing asks the admin API about an account.
	standing(ctx context.Context, id string) (standing, error)
	// address fits a status to the server, so that it reaches the recipient alone.
	address(s *newStatus, recipient backend.Account)

	openReports(ctx context.Context, accountID string) ([]report, error)
	report(ctx context.Context, id string) (report, error)
	setResolved(ctx context.Context, id string, resolved bool) error
	blocks(ctx context.Context) (blocklist, error)

	// statuses returns a page of an author's or else of everyone's, and the next page's name.
	statuses(ctx context.Context, q backend.Query, page string) (found []status, next string, err error)
	status(ctx context.Context, id string) (status, error)
	thread(ctx context.Context, root backend.Item) (below []status, gap string, err error)
	// poll returns a feed's records from a position on, or the newest if that is empty.
	poll(ctx context.Context, feed backend.Op, from *position) (haul, error)
	applications(ctx context.Context) (haul, error)
	// decide approves or denies an application that is pending.
	decide(ctx context.Context, call backend.Call, applicant standing) error

	// do and undo get the declared operations that the client API has no part in.
	do(ctx context.Context, call backend.Call) (backend.Receipt, error)
	undo(ctx context.Context, call backend.Call, r backend.Receipt) error
}

// quirks are the differences that need no code of their own.
type quirks struct {
	// statusLength is the default limit on a status, in characters.
	statusLength int
	// hidesStanding is set if a profile does not show that its account is banned.
	hidesStanding bool
	// linksReports is set if the server looks up the accounts that a report mentions.
	linksReports bool
	// listsPrivate is set if the admin API lists statuses that the gate's account may not read.
	listsPrivate bool
	confinement  confinement
	reach        reach
}

// client is a backend.Backend.
type client struct {
	backend.Options
	quirks
	server server
	can    abilities
	// actors holds the ids that actorID has had to ask for, by the server's own.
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
		return c.retract(ctx, r)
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
		f.Trouble = c.trouble(r, f)
	}
	return answer, err
}

func (c *client) trouble(r api.Request, f *api.Failure) api.Trouble {
	says := func(start string) bool { return strings.HasPrefix(f.Code, start) }
	switch {
	case f.Status == http.StatusForbidden && says("Invalid credentials"), // Akkoma: a bad token
		f.Status == http.StatusForbidden && says("Your login is"),                               // Mastodon: a disabled account
		f.Status == http.StatusUnprocessableEntity && says("This method requires an authentic"): // Mastodon: an app's token
		return api.Unauthorized
	case f.Status == http.StatusServiceUnavailable && r.Query.Has("resolve"):
		return api.Flaky // Mastodon: it is the actor's server that is down
	}
	return f.Trouble
}

func (c *client) get(ctx context.Context, path string, query url.Values, into any) error {
	_, err := c.send(ctx, api.Request{Method: http.MethodGet, Path: path, Query: query, Into: into})
	return err
}

func (c *client) write(ctx context.Context, method, path string, body, into any) error {
	_, err := c.send(ctx, api.Request{Method: method, Path: path, Body: body, Into: into})
	return err
}

// at puts an id into a path, in place of its %s.
func at(pattern, id string) string { return fmt.Sprintf(pattern, url.PathEscape(id)) }

// missing reports whether the server lacks the record, or the whole route.
func missing(err error) bool {
	return api.HasStatus(err, http.StatusNotFound) || api.HasStatus(err, http.StatusGone)
}

// ifMissing replaces the error for a missing record with an outcome.
func ifMissing(err, outcome error) error {
	if missing(err) {
		return outcome
	}
	return err
}

// ifNoSuch also takes a refusal of a name or an id that no record can have for ErrUnknown.
func ifNoSuch(err error) error {
	if missing(err) || api.HasStatus(err, http.StatusBadRequest) || api.HasStatus(err, http.StatusUnprocessableEntity) && api.AsFailure(err).Trouble == api.Refused {
		return backend.ErrUnknown
	}
	return err
}

func refused(what, why string) error {
	return &api.Failure{Trouble: api.Refused, Request: what, Detail: why}
}

var errTooLong = errors.New("the list is too long to read")

// walk passes the entries of a paged list to more until that returns false. It
// returns errTooLong if the list goes on after so many pages.
func walk[T any](ctx context.Context, c *client, path string, query url.Values, pages int, more func(T) bool) error {
	for range pages {
		var page []T
		header, err := c.send(ctx, api.Request{Method: http.MethodGet, Path: path, Query: query, Into: &page})
		if err != nil {
			return err
		}
		for _, entry := range page {
			if !more(entry) {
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

func nextPage(h http.Header) string { return nextCursor(strings.Join(h.Values("Link"), ",")) }

// nextCursor takes max_id from a Link header (RFC 8288). The link itself is not
// followed: it names the public host, and the token is to go nowhere else.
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

// undoEach reverses the parts of one Call, and sums up their outcomes.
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
