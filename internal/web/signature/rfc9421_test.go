package signature

import (
	"cmp"
	"crypto"
	"net/http"
	"strings"
	"testing"
	"time"
)

// The keys of RFC 9421 §B.1.2 and §B.1.4.
const (
	rfcRSAKey = `-----BEGIN PUBLIC KEY-----
MIIBIjANBgkqhkiG9w0BAQEFAAOCAQ8AMIIBCgKCAQEAr4tmm3r20Wd/PbqvP1s2
+QEtvpuRaV8Yq40gjUR8y2Rjxa6dpG2GXHbPfvMs8ct+Lh1GH45x28Rw3Ry53mm+
oAXjyQ86OnDkZ5N8lYbggD4O3w6M6pAvLkhk95AndTrifbIFPNU8PPMO7OyrFAHq
gDsznjPFmTOtCEcN2Z1FpWgchwuYLPL+Wokqltd11nqqzi+bJ9cvSKADYdUAAN5W
Utzdpiy6LbTgSxP7ociU4Tn0g5I6aDZJ7A8Lzo0KSyZYoA485mqcO0GVAdVw9lq4
aOT9v6d+nb4bnNkQVklLQ3fVAvJm+xdDOp9LCNCN48V2pnDOkFV6+U9nV5oyc6XI
2wIDAQAB
-----END PUBLIC KEY-----`
	rfcEdKey = `-----BEGIN PUBLIC KEY-----
MCowBQYDK2VwAyEAJrQLj5P/89iXES9+vFgrIy29clF9CC/oPPsw3c5D0bs=
-----END PUBLIC KEY-----`
)

func TestRFC9421Vectors(t *testing.T) {
	h := http.Header{
		"Date":           {"Tue, 20 Apr 2021 02:07:55 GMT"},
		"Content-Type":   {"application/json"},
		"Content-Length": {"18"},
		"Content-Digest": {"sha-512=:WZDPaVn/7XgHaAy8pmojAkGWoRx2UFChF41A2svX+TaPm+AbwAgBWnrIiYllu7BNNyealdVLvRwEmTHWXvJwew==:"},
		"Signature-Input": {`sig-b23=("date" "@method" "@path" "@query" "@authority" "content-type" ` +
			`"content-digest" "content-length");created=1618884473;keyid="test-key-rsa-pss"`},
		"Signature": {`sig-b23=:bbN8oArOxYoyylQQUU6QYwrTuaxLwjAC9fbY2F6SVWvh0yBiMIRGOnMYwZ/5MR6fb0Kh1rIRASVx` +
			`FkeGt683+qRpRRU5p2voTp768ZrCUb38K0fUxN0O0iC59DzYx8DFll5GmydPxSmme9v6ULbMFkl+V5B1TP/yPViV7KsLNmvKiLJH1` +
			`pFkh/aYA2HXXZzNBXmIkoQoLd7YfW91kE9o/CCoC1xMy7JA1ipwvKvfrs65ldmlu9bpG6A9BmzhuzF8Eim5f8ui9eH8LZH896` +
			`+QIF61ka39VBrohr9iyMUJpvRX2Zbhl5ZJzSRxpJyoEZAFL2FUo5fTIztsDZKEgM4cUA==:`},
	}
	r, then := Request{http.MethodPost, "/foo?param=Value&Pet=dog", "example.com", h, []byte(`{"hello": "world"}`)},
		time.Unix(1618884473, 0)
	if !must(Parse(r, then, window)).Verify(must(ParseKey(rfcRSAKey)), r.Host) {
		t.Error("§B.2.3 is not verified")
	}

	// §B.2.6 leaves the body unsigned, so only its base and algorithm can be tried.
	input := `("date" "@method" "@path" "@authority" "content-type" "content-length");created=1618884473;keyid="test-key-ed25519"`
	value := "wqcAqbmYJ2ji2glfAMaRy4gruYYnx2nEFN2HN6jrnDnQCK1u02Gb04v9EDgwUPiu4A0w6vuQv5lIp5WPpBKRCw=="
	h.Set("Signature-Input", "sig-b26="+input)
	h.Set("Signature", "sig-b26=:"+value+":")
	_, err := Parse(r, then, window)
	wantError(t, err, "the digest is not signed")
	s := Signature{Scheme: RFC9421, method: r.Method, target: r.Target, params: input, value: decodeBase64(value), fields: []field{
		{"date", h.Get("Date")}, {name: "@method"}, {name: "@path"}, {name: "@authority"},
		{"content-type", "application/json"}, {"content-length", "18"},
	}}
	if !s.Verify(must(ParseKey(rfcEdKey)), r.Host) {
		t.Error("§B.2.6 is not verified")
	}
}

const (
	methodItem = `"@method": POST`
	uriItem    = `"@target-uri": https://` + host + "/inbox"
	sigParams  = `;created=` + unix + `;keyid="` + keyID + `"`
)

var digestItem = `"content-digest": sha-256=:` + sum256 + ":"

type messageCase struct {
	lines     []string
	params    string
	algorithm algorithm
	edit      func(http.Header)
}

func (c messageCase) request() (Request, crypto.PublicKey) {
	if c.lines == nil {
		c.lines = []string{methodItem, uriItem, digestItem}
	}
	r, names := received("/inbox", c.lines)
	input := "(" + strings.Join(names, " ") + ")" + cmp.Or(c.params, sigParams)
	value, key := signWith(c.algorithm, append(c.lines, `"@signature-params": `+input))
	header(r).Set("Signature-Input", "sig1="+input)
	header(r).Set("Signature", "sig1=:"+value+":")
	if c.edit != nil {
		c.edit(header(r))
	}
	return r, key
}

func TestRFC9421Forms(t *testing.T) {
	for name, c := range map[string]messageCase{
		"Mastodon": {},
		"Fedify": {lines: []string{methodItem, uriItem, `"@authority": ` + host, `"host": ` + host, `"date": ` + date, digestItem},
			params: `;alg="rsa-v1_5-sha256";keyid="` + keyID + `";created=` + unix},
		"Ed25519":          {params: sigParams + `;alg="ed25519";nonce="n"`, algorithm: ed25519Algorithm},
		"PSS":              {params: sigParams + `;alg="rsa-pss-sha512"`, algorithm: rsaPSS},
		"plain HTTP":       {lines: []string{methodItem, `"@target-uri": http://` + host + "/inbox", `"@scheme": http`, digestItem}},
		"target in pieces": {lines: []string{methodItem, `"@authority": ` + host, `"@request-target": /inbox`, `"@query": ?`, digestItem}},
		"loose spacing": {edit: func(h http.Header) {
			h.Set("Signature-Input", strings.ReplaceAll(h.Get("Signature-Input"), ";", "; "))
		}},
		"after a signature of no use": {edit: func(h http.Header) {
			h["Signature-Input"] = append([]string{`cdn=("@authority");keyid="cdn"`}, h["Signature-Input"]...)
			h.Add("Signature", "cdn=:AAAA:")
		}},
	} {
		t.Run(name, func(t *testing.T) {
			r, key := c.request()
			wantVerified(t, r, key, RFC9421)
		})
	}
}

func TestRFC9421Refusals(t *testing.T) {
	for message, c := range map[string]messageCase{
		"the method is not signed":            {lines: []string{uriItem, digestItem}},
		"the target is not signed":            {lines: []string{methodItem, `"@authority": ` + host, digestItem}},
		"the host is not signed":              {lines: []string{methodItem, `"@path": /inbox`, digestItem}},
		"the digest is not signed":            {lines: []string{methodItem, uriItem}},
		"the date is not signed":              {params: `;keyid="k"`},
		"sha-256 does not match":              {edit: func(h http.Header) { h.Set("Content-Digest", "sha-256=:AAAA:") }},
		"out of date: made":                   {params: `;keyid="k";created=-62135596800`},
		"out of date: expired":                {params: sigParams + ";expires=0"},
		"keyId is absent":                     {params: ";created=" + unix + ";keyid=1"},
		`"@method" is listed twice`:           {lines: []string{methodItem, methodItem}},
		`cannot sign "@status"`:               {lines: []string{`"@status": 200`}},
		`component "x" are not supported`:     {lines: []string{`"x";sf: 1`}},
		"signature is absent":                 {edit: func(h http.Header) { h.Set("Signature", "other=:AAAA:") }},
		`"sig1" is not a list`:                {edit: func(h http.Header) { h.Set("Signature-Input", "sig1=1") }},
		"Signature is not a structured":       {edit: func(h http.Header) { h.Set("Signature", usual) }},
		"Signature-Input is not a structured": {edit: func(h http.Header) { h.Set("Signature-Input", "sig1=(") }},
		"Signature and Authorization differ":  {edit: func(h http.Header) { h.Set("Authorization", "Signature "+usual) }},
	} {
		r, _ := c.request()
		_, err := Parse(r, now, window)
		wantError(t, err, message)
	}
}

func TestInputCutAnywhereIsRefused(t *testing.T) {
	const input = `a=("x";b=%"%c3%a9";c=@1 t -1.5 ?1 :AA==: "\"");d=@-1;e=%"x", f`
	for end := range len(input) {
		r, _ := messageCase{edit: func(h http.Header) { h.Set("Signature-Input", input[:end+1]) }}.request()
		_, err := Parse(r, now, window)
		wantError(t, err, "malformed signature")
	}
}
