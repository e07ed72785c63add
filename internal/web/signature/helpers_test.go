package signature

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"
)

const (
	host  = "gate.test"
	keyID = "https://a.test/u/a,b#main-key"
	body  = `{"type":"Like"}`
	date  = "Sun, 01 Mar 2026 12:00:00 GMT"
	unix  = "1772366400"
)

var (
	now    = time.Date(2026, time.March, 1, 12, 0, 0, 0, time.UTC)
	window = Window{MaxAge: 12 * time.Hour, MaxAhead: time.Hour}
	edKey  = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	rsaKey = sync.OnceValue(func() *rsa.PrivateKey { return must(rsa.GenerateKey(rand.Reader, 2048)) })

	sum256 = b64(hash(crypto.SHA256, body))
	sum512 = b64(hash(crypto.SHA512, body))
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func b64(raw []byte) string { return base64.StdEncoding.EncodeToString(raw) }

func hash(h crypto.Hash, s string) []byte {
	if h == crypto.SHA512 {
		sum := sha512.Sum512([]byte(s))
		return sum[:]
	}
	sum := sha256.Sum256([]byte(s))
	return sum[:]
}

// signWith signs lines that a test spells out, apart from the code under test.
func signWith(a algorithm, lines []string) (string, crypto.PublicKey) {
	message, key := strings.Join(lines, "\n"), rsaKey()
	switch a {
	case ed25519Algorithm:
		return b64(ed25519.Sign(edKey, []byte(message))), edKey.Public()
	case rsaPSS:
		return b64(must(rsa.SignPSS(rand.Reader, key, crypto.SHA512, hash(crypto.SHA512, message),
			&rsa.PSSOptions{SaltLength: 64}))), key.Public()
	case rsaSHA512:
		return b64(must(rsa.SignPKCS1v15(nil, key, crypto.SHA512, hash(crypto.SHA512, message)))), key.Public()
	default:
		return b64(must(rsa.SignPKCS1v15(nil, key, crypto.SHA256, hash(crypto.SHA256, message)))), key.Public()
	}
}

// received builds the request that bears the headers among lines.
func received(target string, lines []string) (r Request, names []string) {
	h := http.Header{}
	for _, line := range lines {
		name, value, _ := strings.Cut(line, ": ")
		names = append(names, name)
		name = strings.Trim(name, `"`)
		if name != "host" && isToken(name) {
			h.Add(name, value)
		}
	}
	return Request{Method: http.MethodPost, Target: target, Host: host, Header: h, Body: []byte(body)}, names
}

func header(r Request) http.Header { return r.Header.(http.Header) }

// wantVerified also checks that host and key both matter.
func wantVerified(t *testing.T, r Request, key crypto.PublicKey, scheme Scheme) {
	t.Helper()
	s, err := Parse(r, now, window)
	if err != nil {
		t.Fatal(err)
	}
	if s.KeyID != keyID || s.Scheme != scheme || !s.Verify(key, host) {
		t.Errorf("%s signature by %q is not verified", s.Scheme, s.KeyID)
	}
	if s.Verify(key, "other.test") {
		t.Error("verified for another host")
	}
	for _, other := range []crypto.PublicKey{must(ParseKey(rfcRSAKey)), must(ParseKey(rfcEdKey)), ed25519.PublicKey{1},
		[]byte("hmac"), nil} {
		if s.Verify(other, host) {
			t.Errorf("verified with another key, a %T", other)
		}
	}
	r.Target = strings.Replace(r.Target, "inbox", "outbox", 1)
	if must(Parse(r, now, window)).Verify(key, host) {
		t.Error("verified for another target")
	}
}

func wantError(t *testing.T, err error, message string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), message) {
		t.Errorf("error is %v, want %q", err, message)
	}
}
