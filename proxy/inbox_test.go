package proxy

import (
	"encoding/hex"
	"math/rand/v2"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func inboxes() []string {
	return strings.Fields(`/inbox /site_inbox /actor/inbox /ap/users/1/inbox /c/news/inbox /internal/fetch/inbox /users/a.b/inbox
		/INBOX /Site_Inbox /%69nbox /%2569nbox /users%2Fa%2finbox /inbox%2F //inbox /users//a///inbox// /inbox/
		/inbox.json /inbox.json/ /inbox%2ejson /inbox.a%2Fb /inbox/.json /inbox. /inbox%00 /inbox%20
		/./inbox /inbox/. /x/../inbox /inbox/x/.. /inbox/x/%2e%2E /inbox//.. /%zz/inbox
		/inbox;a /inbox;a/b /inbox/;a /inbox? /inbox?a=/b /inbox#a /inbox#a/b /x#/../inbox /inbox%3Fa/b
		/users\a\inbox /inbox\ /users%5Cinbox http://a.test/inbox HTTPS://a.test:1//inbox?x http://a.test\inbox`)
}

func otherTargets() []string {
	return strings.Fields(`/ * /outbox /inboxes /myinbox /api/admin/queue/inbox-delayed /api/v1/tags/inbox/follow /c/inbox/subscribe
		/users/inbox/outbox /inbox.a/b /x?/inbox /x?a=inbox /api/v1/tags/%C3%A9/follow /a/../b /%zz /% /in%20box
		http://inbox http://inbox.test/ http://inbox.test?/inbox`)
}

func TestIsDelivery(t *testing.T) {
	t.Parallel()
	for _, target := range inboxes() {
		if !isDelivery("POST", target) {
			t.Errorf("%s is not taken for an inbox", target)
		}
	}
	for _, target := range otherTargets() {
		if isDelivery("POST", target) {
			t.Errorf("%s is taken for an inbox", target)
		}
	}
	for method, want := range map[string]bool{"GET": false, "HEAD": false, "OPTIONS": false, "PUT": true,
		"DELETE": true, "post": true, "get": true} {
		if isDelivery(method, "/inbox") != want {
			t.Errorf("%s: want %t", method, want)
		}
	}
}

// A reference plays every router that can be made from a few steps.
type reference struct{ escape, params, inbox, plain *regexp.Regexp }

func newReference() reference {
	return reference{
		escape: regexp.MustCompile(`%[0-9a-fA-F]{2}`),
		params: regexp.MustCompile(`;[^/]*`),
		inbox:  regexp.MustCompile(`/([sS][iI][tT][eE]_)?[iI][nN][bB][oO][xX](\.[^/]*)?/*$`),
		plain:  regexp.MustCompile(`^(/+[\w@-][\w@.-]*)*/*(\?.*)?$`),
	}
}

func (r reference) routes(target string) bool {
	before := func(sep string) func(string) string {
		return func(s string) string { return strings.SplitN(s, sep, 2)[0] }
	}
	decode := func(keep string) func(string) string {
		return func(s string) string {
			return r.escape.ReplaceAllStringFunc(s, func(e string) string {
				if b, _ := hex.DecodeString(e[1:]); !strings.Contains(keep, string(b)) {
					return string(b)
				}
				return e
			})
		}
	}
	readings := []string{before("?")(target)}
	for _, choices := range [][]func(string) string{
		{before("#")},
		{before(";"), func(s string) string { return r.params.ReplaceAllString(s, "") }},
		{path.Clean},
		{decode(""), decode("/%"), func(s string) string { return decode("")(decode("")(s)) }},
		{func(s string) string { return strings.ReplaceAll(s, `\`, "/") }},
		{path.Clean},
	} {
		for _, reading := range readings {
			for _, step := range choices {
				readings = append(readings, step(reading))
			}
		}
		slices.Sort(readings)
		readings = slices.Compact(readings)
	}
	return slices.ContainsFunc(readings, r.inbox.MatchString)
}

// check wants no inbox missed, and no plain path taken for one wrongly.
func (r reference) check(t *testing.T, target string) {
	t.Helper()
	got, want := isInbox(target), r.routes(target)
	if got != want && (want || r.plain.MatchString(target)) {
		t.Fatalf("isInbox(%q) = %t", target, got)
	}
	if isInbox("http://a.test"+target) != got {
		t.Fatalf("the absolute form of %q is read differently", target)
	}
}

func TestIsInboxAgreesWithReference(t *testing.T) {
	t.Parallel()
	parts := strings.Fields(`/ / / inbox inbox InBox site_ %69nbox x . .. %2e %2F %5c %25 %3b %3F %23 % 2f \ ; # ? -`)
	random, ref := rand.New(rand.NewPCG(1, 2)), newReference()
	for range 5000 {
		target := "/"
		for range random.IntN(8) {
			target += parts[random.IntN(len(parts))]
		}
		ref.check(t, target)
	}
}

func FuzzIsInbox(f *testing.F) {
	for _, target := range slices.Concat(inboxes(), otherTargets()) {
		f.Add(strings.TrimPrefix(target, "/"))
	}
	ref := newReference()
	f.Fuzz(func(t *testing.T, rest string) { ref.check(t, "/"+rest) })
}
