//go:build interop

package e2e

import (
	"bufio"
	"bytes"
	"cmp"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const (
	cavage  = "draft-cavage-http-signatures-12"
	rfc9421 = "rfc9421"

	strictPolicy = "[signatures]\nunverifiable = \"reject\"\n" + spamRule
)

func nodeScript(t testing.TB, name string) *exec.Cmd {
	if _, err := os.Stat(filepath.Join("peers", "node_modules")); err != nil {
		t.Fatal("the peers are not installed: run `npm ci` in internal/testing/e2e/peers")
	}
	return exec.Command("node", filepath.Join("peers", name))
}

func (s *site) frontPort() uint16 { return netip.MustParseAddrPort(s.front).Port() }

// startFedify returns the URL of peers/fedify.js.
func startFedify(t testing.TB) string {
	cmd := nodeScript(t, "fedify.js")
	stdout := must(cmd.StdoutPipe())
	log := startPeer(t, cmd)
	t.Cleanup(func() {
		if strings.Contains(log.String(), "REFUSED") {
			t.Error("Fedify asked for a URL that is not on loopback")
		}
	})
	return "http://127.0.0.1:" + readLine(t, bufio.NewReader(stdout))
}

type knock struct {
	Scheme string
	Status int
}

// fedifyReport is what Fedify saw of one delivery, on both sides of the gate.
type fedifyReport struct {
	Sent   string
	Knocks []knock
	// Readers lists who fetched the sender with a signed GET.
	Readers []string
	// Arrivals has each POST behind the gate, with the key that its HTTP signature proved.
	Arrivals []struct{ Key, Body string }
	// Notes has what the inbox listener behind the gate was given.
	Notes []string
}

func (s *site) sendFromFedify(peer, sender, scheme, text string) (report fedifyReport) {
	s.t.Helper()
	order := doc{"front": s.frontPort(), "sender": sender, "scheme": scheme, "text": text}.Bytes()
	got := s.do(must(http.NewRequestWithContext(s.t.Context(), http.MethodPost, peer+"/send", bytes.NewReader(order))))
	if err := json.Unmarshal([]byte(got.body), &report); err != nil {
		s.t.Fatalf("%v in %q", err, got.body)
	}
	return report
}

// expectKnock also makes sure that Fedify did not fall back on its other scheme.
func (r fedifyReport) expectKnock(t testing.TB, scheme string, status int) {
	t.Helper()
	if want := []knock{{scheme, status}}; !slices.Equal(r.Knocks, want) {
		t.Errorf("Fedify knocked %v, want %v", r.Knocks, want)
	}
}

func TestFedifyOnBothSides(t *testing.T) {
	t.Parallel()
	peer := startFedify(t)
	s := startSite(t, siteOptions{layout: mastodon, policy: strictPolicy, upstream: peer, routes: fmt.Sprintf(`"fedify.test" = %q,`, peer)})
	for _, scheme := range []string{rfc9421, cavage} {
		const text = "<p>Grüße, 世界</p>"
		clean := s.sendFromFedify(peer, "alice", scheme, text)
		clean.expectKnock(t, scheme, http.StatusAccepted)
		if len(clean.Arrivals) != 1 || clean.Arrivals[0].Body != clean.Sent ||
			clean.Arrivals[0].Key != "https://fedify.test/users/alice#main-key" {
			t.Errorf("%s: sent %s, and behind the gate Fedify verified %+v", scheme, clean.Sent, clean.Arrivals)
		}
		if !slices.Equal(clean.Notes, []string{text}) {
			t.Errorf("%s: the inbox got %q", scheme, clean.Notes)
		}

		junk := s.sendFromFedify(peer, "alice", scheme, spam)
		junk.expectKnock(t, scheme, dropped)
		if len(junk.Arrivals) > 0 {
			t.Errorf("%s: spam arrived", scheme)
		}
	}
	s.expectVerified(4)
	s.arrived("/inbox")
}

func TestFedifyInSecureModeAcceptsOurSignedGET(t *testing.T) {
	t.Parallel()
	peer := startFedify(t)
	routes := fmt.Sprintf(`"fedify.test" = %q,`, peer)
	for _, layout := range []string{lemmy, mastodon, misskey, inboxOnly} {
		t.Run(layout, func(t *testing.T) {
			s := startSite(t, siteOptions{layout: layout, policy: strictPolicy, routes: routes})
			unsigned := must(http.NewRequestWithContext(t.Context(), http.MethodGet, peer+"/users/secure", nil))
			unsigned.Host = "fedify.test"
			unsigned.Header.Set("Accept", "application/activity+json")
			if got := s.do(unsigned).status; got != http.StatusUnauthorized {
				t.Fatalf("an unsigned GET got %d, so Fedify is not in secure mode", got)
			}

			report := s.sendFromFedify(peer, "secure", rfc9421, "hello")
			report.expectKnock(t, rfc9421, forwarded)
			if want := []string{"https://home.test/.fedigate/actor"}; !slices.Equal(report.Readers, want) {
				t.Errorf("Fedify showed the actor to %q, want %q", report.Readers, want)
			}
			s.arrived("/inbox", viaGate)
			s.expectVerified(1)
		})
	}
}

func TestPeerTubesSigner(t *testing.T) {
	t.Parallel()
	s := startSite(t, siteOptions{layout: inboxOnly, policy: strictPolicy})
	alice := s.actor("alice@remote.test")
	key := string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(alice.Signer.Key))}))
	const usual = "(request-target) host date content-type digest"
	verified := 0
	for _, c := range []struct {
		name, target, text, headers string
		options                     doc
		tamper                      bool
		status                      int
	}{
		{name: "the usual headers", headers: usual, status: forwarded},
		{name: "a signed length", headers: "(request-target) content-length date digest host", status: forwarded},
		{name: "an escaped target with a query", target: "/users/%C3%A9/inbox?a=b%20c", headers: usual, status: forwarded},
		{name: "SHA-512", headers: usual, options: doc{"algorithm": "rsa-sha512"}, status: forwarded},
		{name: "hs2019 with created and expires", headers: "(request-target) (created) (expires) host digest",
			options: doc{"hideAlgorithm": true, "expiresIn": 600}, status: forwarded},
		{name: "spam", text: spam, headers: usual, status: dropped},
		{name: "a body changed after signing", headers: usual, tamper: true, status: http.StatusUnauthorized},
		{name: "an unsigned digest", headers: "(request-target) host date", status: http.StatusUnauthorized},
	} {
		target, body := cmp.Or(c.target, "/inbox"), string(post(alice, cmp.Or(c.text, "hello")).Bytes())
		sent := body
		if c.tamper {
			sent = strings.Replace(body, "hello", "jello", 1)
		}
		cmd := nodeScript(t, "http-signature.js")
		cmd.Stdin = bytes.NewReader(doc{
			"front": s.frontPort(), "url": "https://" + ownDomain + target, "body": body, "sent": sent,
			"options": doc{"keyId": alice.Signer.KeyID, "key": key, "algorithm": "rsa-sha256",
				"headers": strings.Fields(c.headers)}.With(c.options),
		}.Bytes())
		if out, err := cmd.CombinedOutput(); err != nil || strings.TrimSpace(string(out)) != strconv.Itoa(c.status) {
			t.Fatalf("%s: got %s (%v), want %d", c.name, out, err, c.status)
		}
		if c.status != http.StatusUnauthorized {
			verified++
		}
		if c.status != forwarded {
			s.arrived(target)
		} else if got := s.arrived(target, viaGate)[0].Body; string(got) != sent {
			t.Errorf("%s: the body has changed to %s", c.name, got)
		}
	}
	s.expectVerified(verified)
}
