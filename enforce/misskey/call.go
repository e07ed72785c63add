package misskey

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/web/api"
)

const (
	pageSize = 100
	maxPages = backend.MaxItems / pageSize
)

// params holds the parameters of all endpoints. Each call sets its own few.
type params struct {
	UserID   string `json:"userId,omitempty"`
	NoteID   string `json:"noteId,omitempty"`
	RoleID   string `json:"roleId,omitempty"`
	ReportID string `json:"reportId,omitempty"`
	URI      string `json:"uri,omitempty"`
	Username string `json:"username,omitempty"`
	Host     string `json:"host,omitempty"`
	Hostname string `json:"hostname,omitempty"`
	Origin   string `json:"origin,omitempty"`
	State    string `json:"state,omitempty"`
	Type     string `json:"type,omitempty"`
	Limit    int    `json:"limit,omitempty"`
	UntilID  string `json:"untilId,omitempty"`
	SinceID  string `json:"sinceId,omitempty"`
	Sort     string `json:"sort,omitempty"`
	Offset   int    `json:"offset,omitempty"`
	Local    bool   `json:"local,omitempty"`

	UserIDs []string `json:"userIds,omitempty"`

	WithReplies      bool  `json:"withReplies,omitempty"`
	WithChannelNotes bool  `json:"withChannelNotes,omitempty"`
	WithRenotes      *bool `json:"withRenotes,omitempty"`

	Comment           string   `json:"comment,omitempty"`
	Text              *string  `json:"text,omitempty"`
	CW                string   `json:"cw,omitempty"`
	LocalOnly         bool     `json:"localOnly,omitempty"`
	ReplyID           string   `json:"replyId,omitempty"`
	Visibility        string   `json:"visibility,omitempty"`
	VisibleUserIDs    []string `json:"visibleUserIds,omitempty"`
	NoExtractMentions bool     `json:"noExtractMentions,omitempty"`
	NoExtractHashtags bool     `json:"noExtractHashtags,omitempty"`

	hostLists
}

// call sends one request. It corrects the kind of a failure, and turns the "no such" errors into
// backend.ErrUnknown.
func (s *server) call(ctx context.Context, endpoint string, p params, into any) error {
	_, err := s.opts.API.Do(ctx, api.Request{
		Method: http.MethodPost, Path: "/api/" + endpoint, Header: api.Bearer(s.opts.Token), Body: p, Into: into,
	})
	f := api.AsFailure(err)
	if f == nil {
		return err
	}

	switch f.Code {
	case "NO_SUCH_USER", "NO_SUCH_NOTE", "NO_SUCH_REPLY_TARGET", "NO_SUCH_ABUSE_REPORT", "NO_SUCH_OBJECT":
		return backend.ErrUnknown
	case "RATE_LIMIT_EXCEEDED": // each endpoint has its own limit
		f.Kind, f.RetryAfter = api.RouteThrottled, max(f.RetryAfter, time.Second)
	case "AUTHENTICATION_FAILED", "YOUR_ACCOUNT_SUSPENDED":
		f.Kind = api.Unauthorized
	case "REQUEST_FAILED": // ap/show could not reach the other server
		f.Kind = api.Flaky
	case "PERMISSION_DENIED":
		f.Detail = "the token lacks the scope " + scopeFor(endpoint)
	case "NO_SUCH_ROLE":
		f.Detail = fmt.Sprintf("backend.silence_role is %.40q, which is not the id of a role", p.RoleID)
	}
	return f
}

// scopeFor returns the permission that a token needs for an endpoint.
func scopeFor(endpoint string) string {
	switch endpoint {
	case "notes/create", "notes/delete":
		return "write:notes"
	case "users/report-abuse":
		return "write:report-abuse"
	case "admin/show-user", "admin/show-users":
		return "read:admin:show-user"
	case showRole:
		return "read:admin:roles"
	case "admin/meta":
		return "read:admin:meta"
	case "admin/abuse-user-reports":
		return "read:admin:abuse-user-reports"
	case "admin/update-meta":
		return "write:admin:meta"
	case "admin/update-user-note":
		return "write:admin:user-note"
	case "admin/roles/assign", "admin/roles/unassign":
		return "write:admin:roles"
	}

	if action, ok := strings.CutPrefix(endpoint, "admin/"); ok {
		return "write:admin:" + action
	}
	return "read:account"
}

// isMissingEndpoint reports whether err says that this server has no such endpoint.
func isMissingEndpoint(err error) bool { return api.HasStatus(err, http.StatusNotFound) }

// alreadyIfUnknown turns ErrUnknown into ErrAlready, for a step whose work is done if its target no
// longer exists.
func alreadyIfUnknown(err error) error {
	if errors.Is(err, backend.ErrUnknown) {
		return backend.ErrAlready
	}
	return err
}

func refuse(endpoint, why string) error {
	return &api.Failure{Kind: api.Refused, Request: "POST /api/" + endpoint, Detail: why}
}

// record is the id that every entry of a paged list has.
type record struct{ ID string }

func (r record) cursor() string { return r.ID }

// walk visits a list from its newest entry until visit returns false. incomplete is true if the list
// has more than the given number of pages.
func walk[T interface{ cursor() string }](
	ctx context.Context, s *server, endpoint string, p params, pages int, visit func(T) bool,
) (incomplete bool, err error) {
	p.Limit = pageSize
	for range pages {
		var page []T
		err := s.call(ctx, endpoint, p, &page)
		if err != nil || len(page) == 0 {
			return false, err
		}
		last := page[len(page)-1].cursor()
		if p.UntilID != "" && last == p.UntilID { // this server does not page
			return false, nil
		}
		for _, entry := range page {
			if !visit(entry) {
				return false, nil
			}
		}
		p.UntilID = last
		if len(page) < pageSize {
			return false, nil
		}
	}
	return true, nil
}

// truncate returns at most limit characters of text, without the NUL that PostgreSQL refuses.
func truncate(text string, limit int) string {
	runes := []rune(strings.TrimSpace(strings.ReplaceAll(text, "\x00", "")))
	if len(runes) > limit {
		runes = append(runes[:limit-1], '…')
	}
	return string(runes)
}

func (s *server) localURL(folder, id string) string {
	return "https://" + s.opts.Domain + "/" + folder + "/" + id
}
