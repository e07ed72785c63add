package signature

import (
	"bufio"
	"bytes"
	"cmp"
	"crypto"
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/go-fed/httpsig"
)

const (
	targetLine = "(request-target): post /inbox"
	hostLine   = "host: " + host
	dateLine   = "date: " + date
	typeLine   = "content-type: application/activity+json"
	usual      = `keyId="KEY",algorithm="rsa-sha256",headers="NAMES",signature="SIG"`
	hs2019     = `keyId="KEY",algorithm="hs2019",headers="NAMES",signature="SIG"`
)

var digestLine = "digest: SHA-256=" + sum256

type cavageCase struct {
	lines          []string
	params, target string
	algorithm      algorithm
	edit           func(*Request)
}

func (c cavageCase) request() (Request, crypto.PublicKey) {
	if c.lines == nil {
		c.lines = []string{targetLine, hostLine, dateLine, digestLine}
	}
	r, names := received(cmp.Or(c.target, "/inbox"), c.lines)
	value, key := signWith(c.algorithm, c.lines)
	header(r).Set("Signature", strings.NewReplacer(
		"KEY", keyID, "NAMES", strings.Join(names, " "), "SIG", value, "UNPADDED", strings.TrimRight(value, "="),
	).Replace(cmp.Or(c.params, usual)))
	if c.edit != nil {
		c.edit(&r)
	}
	return r, key
}

func TestCavageForms(t *testing.T) {
	at := func(signed string) []string {
		return []string{"(request-target): post " + signed, hostLine, dateLine, digestLine}
	}
	dated := func(d string) []string { return []string{targetLine, hostLine, "date: " + d, digestLine} }
	for name, c := range map[string]cavageCase{
		"Mastodon": {lines: []string{hostLine, dateLine, typeLine, digestLine,
			`collection-synchronization: a="b", c="d"`, targetLine}},
		"Lemmy":  {lines: []string{targetLine, typeLine, dateLine, digestLine, hostLine}, params: hs2019},
		"Akkoma": {lines: []string{targetLine, "content-length: 15", dateLine, digestLine, hostLine}},
		"Akkoma, sent in chunks": {lines: []string{targetLine, "content-length: 15", dateLine, digestLine, hostLine},
			edit: func(r *Request) { header(*r).Del("Content-Length") }},
		"query signed":            {lines: at("/inbox?a=b"), target: "/inbox?a=b"},
		"query left out":          {target: "/inbox?a=b"},
		"escapes signed as sent":  {lines: at("/u/%C3%A9/inbox"), target: "/u/%C3%A9/inbox"},
		"escapes signed decoded":  {lines: at("/u/é/inbox"), target: "/u/%C3%A9/inbox"},
		"absolute target":         {target: "https://GATE.test:443/inbox"},
		"spaces and a last comma": {params: `keyId = "KEY", algorithm=rsa-sha256 , headers="NAMES", other="x", signature="SIG", `},
		"scheme in the header":    {params: "Signature " + usual},
		"no algorithm or padding": {params: `signature="UNPADDED",headers="NAMES",keyId="KEY"`},
		"names in capitals":       {params: `keyid="KEY",headers="(request-target) Host Date Digest",signature="SIG"`},
		"SHA-512 labelled":        {params: strings.Replace(usual, "256", "512", 1), algorithm: rsaSHA512},
		"SHA-512 as hs2019":       {params: hs2019, algorithm: rsaSHA512},
		"Ed25519":                 {params: hs2019, algorithm: ed25519Algorithm},
		"list of digests": {lines: []string{targetLine, hostLine, dateLine, "digest: md5=x, sha-256=" + sum256 +
			",SHA-512=" + sum512}},
		"Content-Digest":         {lines: []string{targetLine, hostLine, dateLine, "content-digest: sha-256=:" + sum256 + ":"}},
		"day of one digit":       {lines: dated("Sun, 1 Mar 2026 12:00:00 GMT")},
		"date in another zone":   {lines: dated("Sun, 01 Mar 2026 14:00:00 +0200")},
		"oldest date":            {lines: dated("Sun, 01 Mar 2026 00:00:00 GMT")},
		"latest date":            {lines: dated("Sun, 01 Mar 2026 13:00:00 UTC")},
		"unsigned times ignored": {params: usual + ",created=1,expires=2"},
		"created and expires, within the clocks' skew": {
			lines:  []string{targetLine, "(created): 1772366000", "(expires): 1772366010.5", hostLine, digestLine},
			params: hs2019 + `,created=1772366000,expires="1772366010.5"`, algorithm: rsaSHA512},
		"header on two lines": {lines: []string{targetLine, hostLine, dateLine, digestLine, "x: a, b"},
			edit: func(r *Request) { header(*r)["X"] = []string{"a ", " b"} }},
		"Authorization alone": {edit: func(r *Request) {
			header(*r).Set("Authorization", "Signature "+header(*r).Get("Signature"))
			header(*r).Del("Signature")
		}},
		"same signature twice": {edit: func(r *Request) { header(*r).Set("Authorization", "Signature "+header(*r).Get("Signature")) }},
		"empty header left out": {
			lines: []string{targetLine, hostLine, dateLine, digestLine, "accept: "},
			edit:  func(r *Request) { header(*r).Del("Accept") },
		},
		"beside a bearer": {edit: func(r *Request) { header(*r).Set("Authorization", "Bearer keyId") }},
	} {
		t.Run(name, func(t *testing.T) {
			r, key := c.request()
			wantVerified(t, r, key, Cavage)
		})
	}
}

func TestCavageNeedNotCoverTheTarget(t *testing.T) {
	r, key := cavageCase{lines: []string{hostLine, dateLine, digestLine}}.request()
	s, err := Parse(r, now, window)
	if err != nil {
		t.Fatal(err)
	}
	if !s.CoversHost || !s.Verify(key, host) || s.Verify(key, "other.test") {
		t.Error("it must verify for its own host, and for no other")
	}
}

func TestCavageTellsOfAnUnsignedHost(t *testing.T) {
	r, _ := cavageCase{lines: []string{targetLine, dateLine, digestLine}}.request()
	if s, err := Parse(r, now, window); err != nil || s.CoversHost {
		t.Errorf("got %+v, %v", s, err)
	}
}

func TestCavageRefusals(t *testing.T) {
	with := func(last ...string) []string { return append([]string{targetLine, hostLine}, last...) }
	for name, tt := range map[string]struct {
		cavageCase
		kind    error
		message string
	}{
		"unsigned": {cavageCase{edit: func(r *Request) { header(*r).Del("Signature") }}, ErrMissing, "no signature"},
		"two signatures": {cavageCase{edit: func(r *Request) { header(*r).Set("Authorization", `signature keyId="x"`) }},
			ErrMalformed, "Signature and Authorization differ"},
		"second header": {cavageCase{edit: func(r *Request) { header(*r).Add("Signature", usual) }}, ErrMalformed,
			"keyId is given twice"},
		"open quote": {cavageCase{params: `keyId="KEY`}, ErrMalformed, "bad parameter"},
		"no keyId":   {cavageCase{params: `headers="NAMES",signature="SIG"`}, ErrMalformed, "keyId is absent"},
		"not base64": {cavageCase{params: `keyId="KEY",headers="NAMES",signature="!"`}, ErrMalformed, "not base64"},
		"huge header": {cavageCase{params: usual + ",x=" + strings.Repeat("x", maxHeaderSize)}, ErrMalformed,
			"header over 8192 bytes"},
		"too many headers": {cavageCase{params: strings.Replace(usual, "NAMES", strings.Repeat("date ", 33), 1)},
			ErrMalformed, "over 32 signed headers"},
		"too much signed": {cavageCase{lines: with("x: " + strings.Repeat("x", maxSignedSize+1))}, ErrMalformed, "signed headers over"},
		"header stripped": {cavageCase{edit: func(r *Request) { header(*r).Del("Digest") }}, ErrMalformed,
			`signed header "digest" is absent`},
		"target elsewhere":   {cavageCase{target: "https://other.test/inbox"}, ErrMalformed, "different hosts"},
		"created not given":  {cavageCase{lines: with("(created): 1", digestLine)}, ErrMalformed, "not a Unix time"},
		"date is no date":    {cavageCase{lines: with("date: today", digestLine)}, ErrMalformed, `"today" is not a date`},
		"no list of headers": {cavageCase{params: `keyId="KEY",signature="SIG"`}, ErrUncovered, "the date is not signed"},
		"created unsigned": {cavageCase{lines: with(digestLine), params: usual + ",created=" + unix}, ErrUncovered,
			"the date is not signed"},
		"digest unsigned": {cavageCase{lines: with(dateLine), edit: func(r *Request) { header(*r).Set("Digest", "SHA-256="+sum256) }},
			ErrUncovered, "the digest is not signed"},
		"other body":       {cavageCase{edit: func(r *Request) { r.Body = []byte("{}") }}, ErrDigest, "SHA-256 does not match"},
		"one wrong digest": {cavageCase{lines: with(dateLine, digestLine+",sha-512="+sum256)}, ErrDigest, "sha-512 does not match"},
		"weak digest":      {cavageCase{lines: with(dateLine, "digest: MD5=x")}, ErrDigest, "neither SHA-256 nor SHA-512"},
		"too old": {cavageCase{lines: with("date: Sat, 28 Feb 2026 23:59:59 GMT", digestLine),
			params: usual + ",created=" + unix}, ErrStale, "made 12h0m1s ago"},
		"too far ahead": {cavageCase{lines: with("date: Sun, 01 Mar 2026 13:00:01 GMT", digestLine)}, ErrStale, "1h0m1s ahead"},
		"expired": {cavageCase{lines: with(dateLine, "(expires): 1772362799", digestLine),
			params: hs2019 + ",expires=1772362799"}, ErrStale, "expired 1h0m1s ago"},
	} {
		t.Run(name, func(t *testing.T) {
			r, _ := tt.request()
			_, err := Parse(r, now, window)
			wantError(t, err, tt.message)
			if !errors.Is(err, tt.kind) {
				t.Errorf("%v is not %v", err, tt.kind)
			}
		})
	}
}

// These are the reasons for parsing the header ourselves, and for bypassing the
// library when times are signed.
func TestWhatHTTPSigAloneRefuses(t *testing.T) {
	for name, c := range map[string]cavageCase{
		"space after a comma": {params: `keyId="k", headers="NAMES", signature="SIG"`},
		"comma in keyId":      {},
		"expiry by our clock": {lines: []string{targetLine, hostLine, dateLine, digestLine, "(expires): " + unix},
			params: `keyId="k",headers="NAMES",signature="SIG",expires=` + unix},
	} {
		r, key := c.request()
		if !must(Parse(r, now, window)).Verify(key, host) {
			t.Errorf("%s: not verified", name)
		}
		if _, err := httpsig.NewVerifier(&http.Request{Header: header(r)}); err == nil {
			t.Errorf("%s: the library now takes this", name)
		}
	}
}

func TestSignerAgreesWithHTTPSig(t *testing.T) {
	signer := Signer{KeyID: "https://a.test/a#k", Key: rsaKey(), Now: func() time.Time { return now.In(time.FixedZone("", 3600)) }}
	for method, content := range map[string]string{http.MethodGet: "", http.MethodPost: body} {
		out := must(http.NewRequest(method, "https://"+host+"/inbox?a=b", strings.NewReader(content)))
		var wire bytes.Buffer
		if err := errors.Join(signer.Sign(out, []byte(content)), out.Write(&wire)); err != nil {
			t.Fatal(err)
		}
		in := must(http.ReadRequest(bufio.NewReader(&wire)))
		s := must(Parse(Request{in.Method, in.RequestURI, in.Host, in.Header, []byte(content)}, now, Window{}))
		if !s.Verify(rsaKey().Public(), host) || s.algorithm != "rsa-sha256" {
			t.Errorf("%s is not verified", method)
		}
		if err := must(httpsig.NewVerifier(in)).Verify(rsaKey().Public(), httpsig.RSA_SHA256); err != nil {
			t.Errorf("%s: %v", method, err)
		}
	}
	signer.Key = edKey
	wantError(t, signer.Sign(httptest.NewRequest(http.MethodGet, "/", nil), nil), "needs an RSA key")
}

func TestSignedByHTTPSig(t *testing.T) {
	out := httptest.NewRequest(http.MethodPost, "/u/%C3%A9/inbox?a=b", nil)
	out.Header = http.Header{"Host": {host}, "Date": {date}}
	signer, _, err := httpsig.NewSigner([]httpsig.Algorithm{httpsig.RSA_SHA256}, httpsig.DigestSha256,
		[]string{httpsig.RequestTarget, "host", "date", "digest"}, httpsig.Signature, 0)
	if err := errors.Join(err, signer.SignRequest(rsaKey(), keyID, out, []byte(body))); err != nil {
		t.Fatal(err)
	}
	wantVerified(t, Request{out.Method, out.RequestURI, host, out.Header, []byte(body)}, rsaKey().Public(), Cavage)
}
