// Package onserver alerts moderators on their own server, using the account in [backend]. It sends
// private messages (message.go) or makes a post (post.go).
package onserver

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"fedigate/internal/backend"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/record/alert"
	"fedigate/internal/web/api"
	"fedigate/notify/internal/endpoint"
	"fedigate/notify/internal/render"
)

// Kinds returns the types "message" and "post".
func Kinds() []alert.Kind {
	return []alert.Kind{
		{Type: "message", New: func() alert.Setup { return &messages{} }},
		{Type: "post", New: func() alert.Setup { return &post{} }},
	}
}

var localName = regexp.MustCompile(`^[\pL\pN_][\pL\pM\pN_.-]*$`)

func userNames(n *tomldoc.Node) []string {
	return endpoint.List(n, `the name of a user on this server, such as "admin", without a host`, func(name string) string {
		return localName.FindString(strings.TrimPrefix(name, "@"))
	})
}

var errNoBackend = errors.New("it writes as the account in [backend], so add that table")

// refusal returns a failure that a retry cannot fix.
func refusal(format string, args ...any) *api.Failure {
	return &api.Failure{Kind: api.Refused, Request: "write on the server", Detail: fmt.Sprintf(format, args...)}
}

// withFix adds advice for the admin to an error of the backend. The result always wraps an
// *api.Failure.
func withFix(err error) error {
	f := api.AsFailure(err)
	switch {
	case f == nil:
		return refusal("%v", err)
	case f.Kind == api.Unauthorized:
		return fmt.Errorf("%w; check the credentials in [backend]", err)
	case f.Kind == api.Throttled, f.Kind == api.RouteThrottled:
		return fmt.Errorf("%w; if this lasts, set digest or raise the server's rate limit", err)
	case f.Kind == api.Refused && f.Status != 0:
		return fmt.Errorf("%w; check that the account in [backend] may write there, and its token's scopes", err)
	case f.Kind == api.Refused:
		return err // the driver's own refusal says what to do
	}
	return fmt.Errorf("%w; check backend.url, and that the server is up", err)
}

// findActiveUser looks up a local user. It also returns ErrUnknown for a banned user, who could not
// read the alert.
func findActiveUser(ctx context.Context, s *drivers.Server, name string) (backend.Account, error) {
	a, err := s.Local(ctx, name)
	if err == nil && a.Banned {
		err = backend.ErrUnknown
	}
	return a, err
}

// callKey returns the idempotency key of a call. It differs between destinations, because Mastodon
// would otherwise drop the second message as a duplicate.
func callKey(m alert.Message, destination string) string {
	sum := sha256.Sum256([]byte(m.Key + " " + destination))
	return fmt.Sprintf("%x", sum[:16])
}

const titlePlaceholder, bodyPlaceholder = "{title}", "{body}"

// compose puts the alert into a template. It shortens the alert until it fits the server's limit
// together with otherText, such as mentions and a content warning.
func compose(m alert.Message, d backend.Driver, home, template, otherText string) (string, error) {
	dialect := render.Status(home)
	switch d.Markup {
	case backend.Markdown:
		dialect = render.Markdown()
	case backend.MFM:
		dialect = render.MFM()
	case backend.PlainText, backend.HTML, backend.MarkdownOrPlain: // no driver posts in the last two
	}
	fill := func(lines []alert.Line) string {
		return strings.NewReplacer(
			titlePlaceholder, dialect.Line(render.Heading(m)), bodyPlaceholder, dialect.Lines(lines),
		).Replace(template)
	}
	lines, ok := render.Fit(m, func(lines []alert.Line) bool {
		// Mastodon counts a short link as longer than it is, and a driver defuses each @.
		const linkSurcharge = 12
		text := fill(lines)
		return render.Length(otherText+text)+linkSurcharge*strings.Count(text, "://")+strings.Count(text, "@") <= d.MaxText
	})
	if !ok {
		return "", refusal(
			"no room is left for the alert in the %d characters that %s takes; shorten template, cw or audience",
			d.MaxText, d.Name,
		)
	}
	return fill(lines), nil
}
