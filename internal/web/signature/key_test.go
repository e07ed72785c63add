package signature

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/hex"
	"encoding/pem"
	"math/big"
	"strings"
	"testing"
)

// An example key of the did:key specification.
const multikey = "z6MkiTBz1ymuepAQ4HEHYSF1H8quG5GLVVQR3djdX3mDooWp"

func armour(label string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: label, Bytes: der}))
}

func TestKeyForms(t *testing.T) {
	want := must(ParseKey(rfcRSAKey)).(*rsa.PublicKey)
	pkcs1 := x509.MarshalPKCS1PublicKey(want)
	for name, text := range map[string]string{
		"final newlines":      rfcRSAKey + "\n\n",
		"CRLF":                strings.ReplaceAll(rfcRSAKey, "\n", "\r\n"),
		"spaces for newlines": strings.ReplaceAll(rfcRSAKey, "\n", " "),
		"one line":            strings.ReplaceAll(rfcRSAKey, "\n", ""),
		"PKCS #1":             armour("RSA PUBLIC KEY", pkcs1),
		"wrong label":         armour("PUBLIC KEY", pkcs1),
	} {
		if got, err := ParseKey(text); err != nil || !want.Equal(got) {
			t.Errorf("%s: %v", name, err)
		}
	}
	got, err := ParseMultikey("u" + base64.RawURLEncoding.EncodeToString(append([]byte{0x85, 0x24}, pkcs1...)))
	if err != nil || !want.Equal(got) {
		t.Errorf("RSA Multikey: %v", err)
	}
	// That example is the key of the all-zero seed.
	if got := must(ParseMultikey(multikey)).(ed25519.PublicKey); !got.Equal(edKey.Public()) {
		t.Errorf("Ed25519 Multikey is %s", hex.EncodeToString(got))
	}
}

func TestBadKeys(t *testing.T) {
	sized := func(bits int) string {
		return armour("RSA PUBLIC KEY",
			x509.MarshalPKCS1PublicKey(&rsa.PublicKey{N: new(big.Int).SetBit(big.NewInt(1), bits-1, 1), E: 65537}))
	}
	curve := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	for message, text := range map[string]string{
		"not PEM":                  "MIIB",
		"neither SPKI nor PKCS #1": armour("PRIVATE KEY", x509.MarshalPKCS1PrivateKey(rsaKey())),
		"has 1023 bits":            sized(1023),
		"has 8193 bits":            sized(8193),
		"over 4096 bytes":          sized(32768),
		"neither RSA nor Ed25519":  armour("PUBLIC KEY", must(x509.MarshalPKIXPublicKey(curve.Public()))),
	} {
		_, err := ParseKey(text)
		wantError(t, err, message)
	}
	for _, text := range []string{"", "z", multikey[1:], multikey[:20], multikey + "0", "z1" + multikey[1:], "u!"} {
		_, err := ParseMultikey(text)
		wantError(t, err, "not an Ed25519 or RSA Multikey")
	}
}
