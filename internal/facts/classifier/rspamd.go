package classifier

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"mime/quotedprintable"
	"net/http"
	"time"

	"fedigate/internal/match/gatefacts"
	"fedigate/internal/web/api"
)

var errSkipped = errors.New("the classifier's own settings made it skip this item")

// rspamdRequest is Rspamd's POST /checkv2, whose body is an e-mail. The password is needed only by
// its controller worker.
func rspamdRequest(password string, item gatefacts.ClassifierItem, now time.Time) api.Request {
	header := http.Header{}
	if password != "" {
		header.Set("Password", password)
	}
	return api.Request{Header: header, RawBody: asEmail(textWithLinks(item), now)}
}

// asEmail wraps a text in an e-mail. It has every header whose absence Rspamd counts as a sign of
// spam. Nothing that the sender wrote goes into a header.
func asEmail(text string, now time.Time) []byte {
	var mail bytes.Buffer
	digest := sha256.Sum256([]byte(text))
	for _, line := range []string{
		"From: Author <author@fedigate.invalid>",
		"To: Reader <reader@fedigate.invalid>",
		"Subject: A post",
		"Date: " + now.Format(time.RFC1123Z),
		fmt.Sprintf("Message-ID: <%x@fedigate.invalid>", digest[:16]),
		"MIME-Version: 1.0",
		"Content-Type: text/plain; charset=utf-8",
		"Content-Transfer-Encoding: quoted-printable",
		"",
	} {
		mail.WriteString(line + "\r\n")
	}

	// Writing to a Buffer cannot fail.
	body := quotedprintable.NewWriter(&mail)
	_, _ = io.WriteString(body, text+"\n")
	_ = body.Close()
	return mail.Bytes()
}

type rspamdAnswer struct {
	IsSkipped bool     `json:"is_skipped"`
	Action    string   `json:"action"`
	Points    *float64 `json:"score"`
	// RejectAt is the number of points at which Rspamd rejects a mail.
	RejectAt float64 `json:"required_score"`
}

// score returns the points as a share of those at which Rspamd would reject the item.
func (a *rspamdAnswer) score(string) (float64, error) {
	switch {
	case a.Action == "reject": // a rule can force this, whatever the points, and the other rules are then skipped
		return 1, nil
	case a.IsSkipped:
		return 0, errSkipped
	case a.Points == nil:
		return 0, errNoScore
	case a.RejectAt <= 0:
		return 0, errors.New(`the classifier gave no required_score; set "reject" in Rspamd's actions.conf`)
	}
	return max(0, min(1, *a.Points/a.RejectAt)), nil
}
