package lemmy

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"fedigate/internal/backend"
)

const secretHeader = "X-Fedigate-Secret" //nolint:gosec // a header's name

// webhook is for RikudouSage/LemmyWebhook, which puts triggers in Lemmy's database.
// They name columns that only Lemmy 0.19 has.
func webhook() *backend.Webhook { return &backend.Webhook{Authentic: hasSecret, Setup: webhookSetup} }

// hasSecret checks a webhook request's secret. It compares digests, so that timing does not reveal
// even the secret's length.
func hasSecret(h http.Header, _ []byte, secret string) bool {
	got, want := sha256.Sum256([]byte(h.Get(secretHeader))), sha256.Sum256([]byte(secret))
	return secret != "" && subtle.ConstantTimeCompare(got[:], want[:]) == 1
}

// webhookSetup writes the definitions that LemmyWebhook's WebhookImporter reads. The expressions are
// in Symfony's language. Remote posts and comments are left to the inbox and to Poll, because each
// webhook call costs an API request.
func webhookSetup(url, secret string) (definitions, steps string) {
	changed := func(fields ...string) string {
		for i, f := range fields {
			fields[i] = fmt.Sprintf("data.data.%s !== data.previous.%[1]s", f)
		}
		return "(" + strings.Join(fields, " or ") + ")"
	}

	user := func(row string) string {
		return fmt.Sprintf("{table: 'local_user', id: %s.personId, email: %[1]s.email}", row)
	}
	const row, local = "{table: data.table, id: data.data.id}", "data.data.local"
	var b strings.Builder
	b.WriteString("webhooks:\n")
	for _, h := range []struct{ table, operation, body, filter string }{
		{"post", "INSERT", row, local},
		{"post", "UPDATE", row, local + " and " + changed("name", "body", "url", "nsfw")},
		{"comment", "INSERT", row, local},
		{"comment", "UPDATE", row, local + " and " + changed("content")},
		{"community", "INSERT", row, ""},
		{"community", "UPDATE", row, changed("title", "description")},
		{"local_user", "INSERT", user("data.data"), ""},
		{"registration_application", "INSERT", user("local_user(data.data.localUserId)"), ""},
		{"post_report", "INSERT", row, ""},
		{"comment_report", "INSERT", row, ""},
		{"private_message_report", "INSERT", row, ""},
	} {
		fmt.Fprintf(&b, "  - uniqueMachineName: fedigate.%s.%s\n    objectType: %[1]s\n    operation: %[3]s\n",
			h.table, strings.ToLower(h.operation), h.operation)
		fmt.Fprintf(&b, "    url: %q\n    method: POST\n    headers:\n      %s: %q\n    bodyExpression: %q\n",
			url, secretHeader, secret, h.body)
		if h.filter != "" {
			fmt.Fprintf(&b, "    filterExpression: %q\n", h.filter)
		}
	}

	return b.String(), "Run LemmyWebhook (https://github.com/RikudouSage/LemmyWebhook) beside Lemmy, and import these definitions " +
		"as one of its admins: in its web interface, or with POST /api/webhooks/import. It must be able to reach " +
		url + "."
}

// ReadWebhook returns ErrUnknown while the API does not yet show the row.
func (s *server) ReadWebhook(ctx context.Context, body []byte) ([]backend.Entry, error) {
	var notice struct {
		Table string `json:"table"`
		// ID is the person's, for a local user.
		ID    id     `json:"id"`
		Email string `json:"email"`
	}
	if json.Unmarshal(body, &notice) != nil || notice.Table == "" || notice.ID <= 0 {
		return nil, errors.New("the webhook's body names no table and id; import the gate's definitions again")
	}

	switch notice.Table {
	case postKind, commentKind, communityKind:
		v, err := s.readView(ctx, notice.Table, notice.ID, s.read)
		if err != nil {
			return nil, err
		}
		return s.toEntries(ctx, []view{v})
	case "post_report", "comment_report", "private_message_report":
		return s.webhookReport(ctx, strings.TrimSuffix(notice.Table, "_report"), notice.ID)
	case "local_user":
		return s.webhookSignup(ctx, notice.ID, notice.Email)
	}
	return nil, nil
}

func (s *server) webhookReport(ctx context.Context, kind string, n id) ([]backend.Entry, error) {
	var found []reportView
	l := s.reportList(kind, false)
	l.pages = maxRecentPages
	err := eachRow(ctx, s, l, func(v reportView) bool {
		if v.report().ID == n {
			found = append(found, v)
		}
		return found == nil && v.report().ID > n-pageSize
	})
	if ignoreMissing(err) != nil {
		return nil, err
	}

	if found == nil {
		return nil, backend.ErrUnknown
	}
	return s.reportEntries(ctx, kind, found)
}

func (s *server) webhookSignup(ctx context.Context, person id, email string) ([]backend.Entry, error) {
	p, err := s.readProfile(ctx, person)
	who := p.PersonView.Person
	switch {
	case err != nil:
		return nil, err
	case who.ID == 0:
		return nil, backend.ErrUnknown
	case !who.Local || who.Deleted:
		return nil, nil
	}

	a, err := s.findApplication(ctx, person)
	if err != nil {
		return nil, err
	}
	return []backend.Entry{s.signupEntry(who, email, a)}, nil
}
