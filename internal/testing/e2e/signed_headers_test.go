package e2e

import (
	"crypto"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"fedigate/internal/app/standin"
)

// expectSigned delivers an activity whose signature covers only some headers.
func (w *world) expectSigned(status int, signer *standin.Actor, activity doc, headers ...string) {
	w.t.Helper()
	body := activity.Bytes()
	req := w.request(signer, "/inbox", body)
	var lines []string
	for _, name := range headers {
		value := req.Header.Get(name)
		if name == "host" {
			value = req.Host
		}
		lines = append(lines, name+": "+value)
	}
	sum := sha256.Sum256([]byte(strings.Join(lines, "\n")))
	signature := must(signer.Signer.Key.Sign(rand.Reader, sum[:], crypto.SHA256))
	req.Header.Set("Signature", fmt.Sprintf(`keyId=%q,algorithm="rsa-sha256",headers=%q,signature=%q`,
		signer.Signer.KeyID, strings.Join(headers, " "), base64.StdEncoding.EncodeToString(signature)))
	w.expectRequest(status, req, body)
}

func TestASignatureNeedNotCoverTheTarget(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule)
	ann := w.actor("ann@a.test")
	w.expectSigned(forwarded, ann, post(ann, "hello"), "host", "date", "digest")
	w.expectSigned(dropped, ann, post(ann, spam), "host", "date", "digest")
	if !w.lastDecision().Verified {
		t.Error("it does not count as verified")
	}
	w.expectSigned(http.StatusUnauthorized, ann, post(ann, "hello"), "host", "date")
}

func TestASignatureWithoutTheHostPassesWhereTheServerTakesItButProvesNothing(t *testing.T) {
	t.Parallel()
	for software, takesIt := range map[string]bool{"mastodon": true, "misskey": false, "other": false} {
		t.Run(software, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, spamRule)
			w.upstream.SetNodeInfo(software, "4.5.0")
			w.start()
			ann := w.actor("ann@a.test")
			if !takesIt {
				w.expectSigned(http.StatusUnauthorized, ann, post(ann, "hello"), "date", "digest")
				contains(t, w.lastDecision().Reason, "the host is not signed")
				return
			}
			w.expectSigned(forwarded, ann, post(ann, "hello"), "date", "digest")
			w.expectSigned(dropped, ann, post(ann, spam), "date", "digest")
			if d := w.lastDecision(); d.Verified || d.Proven {
				t.Errorf("a signature that any server could pass on counts as proof: %+v", d)
			}
		})
	}
}
