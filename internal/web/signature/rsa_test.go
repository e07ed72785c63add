package signature

import (
	"bytes"
	"crypto"
	"crypto/rsa"
	"math/big"
	"slices"
	"strings"
	"testing"
)

// plainLines returns the lines of an ordinary signature, followed by more.
func plainLines(more ...string) []string {
	lines := []string{"(request-target): post /inbox", "host: " + host, "date: " + date, "digest: SHA-256=" + sum256}
	return append(lines, more...)
}

// verifiesRSA reports whether a request with these lines and this signature is verified by key.
func verifiesRSA(key *rsa.PublicKey, lines []string, encoded string) bool {
	r, names := received("/inbox", lines)
	header(r).Set("Signature", `keyId="k",headers="`+strings.Join(names, " ")+`",signature="`+encoded+`"`)
	s, err := Parse(r, now, window)
	return err == nil && s.Verify(key, host)
}

// signBlock signs a padded block as it is, however wrong.
func signBlock(key *rsa.PrivateKey, block []byte) []byte {
	return new(big.Int).Exp(new(big.Int).SetBytes(block), key.D, key.N).FillBytes(make([]byte, key.Size()))
}

// goodBlock returns the padded block of a right signature of plainLines.
func goodBlock(key *rsa.PrivateKey) []byte {
	encoded, _ := signWith(rsaSHA256, plainLines())
	good := decodeBase64(encoded)
	return new(big.Int).Exp(new(big.Int).SetBytes(good), big.NewInt(int64(key.E)), key.N).FillBytes(good)
}

func TestAForgedRSASignatureIsRefused(t *testing.T) {
	key, lines := rsaKey(), plainLines()
	block := goodBlock(key)
	good := signBlock(key, block)
	if !verifiesRSA(&key.PublicKey, lines, b64(good)) {
		t.Fatal("a good signature is refused")
	}

	const tailSize = 1 + 19 + 32 // a zero, the name of the hash, and the hash
	tail := block[len(block)-tailSize:]
	garbage := bytes.Repeat([]byte{7}, len(block)-10-tailSize)
	for name, bad := range map[string][]byte{
		"zero":                   make([]byte, len(good)),
		"the modulus":            key.N.Bytes(),
		"plus the modulus":       new(big.Int).Add(new(big.Int).SetBytes(good), key.N).Bytes(),
		"a zero in front":        append([]byte{0}, good...),
		"cut short":              good[:len(good)-1],
		"of the bare hash":       must(rsa.SignPKCS1v15(nil, key, 0, hash(crypto.SHA256, strings.Join(lines, "\n")))),
		"garbage after the hash": signBlock(key, slices.Concat(block[:10], tail, garbage)),
	} {
		if verifiesRSA(&key.PublicKey, lines, b64(bad)) {
			t.Errorf("%s: verified", name)
		}
	}
}

func TestAWeakKeyVerifiesNothing(t *testing.T) {
	key := rsaKey()
	for name, weak := range map[string]*rsa.PublicKey{
		"exponent 1, under which a block is its own signature": {N: key.N, E: 1},
		"exponent 0":    {N: key.N},
		"even exponent": {N: key.N, E: 4},
		"even modulus":  {N: new(big.Int).SetBit(key.N, 0, 0), E: key.E},
	} {
		if verifiesRSA(weak, plainLines(), b64(goodBlock(key))) {
			t.Errorf("%s: verified", name)
		}
	}
}

func TestWhatHTTPSigWouldMisreadIsVerifiedAsSent(t *testing.T) {
	key := &rsaKey().PublicKey
	for _, line := range []string{"x-note: a\u00a0", "authorization: Bearer headers", "x-empty: "} {
		encoded, _ := signWith(rsaSHA256, plainLines(line))
		if !verifiesRSA(key, plainLines(line), encoded) {
			t.Errorf("refused with %q", line)
		}
	}

	encoded, _ := signWith(rsaSHA256, plainLines("x-note: a"))
	if !verifiesRSA(key, plainLines("x-note: a"), encoded+"=") {
		t.Error("refused with too much padding")
	}
	if verifiesRSA(key, plainLines("x-note: a\u00a0"), encoded) {
		t.Error("verified though a header was changed")
	}
}
