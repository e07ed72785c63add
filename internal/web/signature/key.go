package signature

import (
	"bytes"
	"crypto"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"math/big"
	"strings"
)

const (
	minRSABits = 1024
	maxRSABits = 8192 // the cost of a check grows with the square of the size
	maxKeyText = 4 << 10
)

// ParseKey reads an RSA or Ed25519 public key in PEM, as SPKI or PKCS #1. It ignores the PEM label and
// looks at the content, and it accepts any white space in place of a line break.
func ParseKey(pem string) (crypto.PublicKey, error) {
	if len(pem) > maxKeyText {
		return nil, fmt.Errorf("key is over %d bytes", maxKeyText)
	}
	parts := strings.Split(pem, "-----") // before, BEGIN, body, END, after
	if len(parts) < 5 {
		return nil, errors.New("key is not PEM")
	}
	return ParseDER(decodeBase64(strings.Join(strings.Fields(parts[2]), "")))
}

// ParseDER reads a public key in DER, which is the binary content of a PEM.
func ParseDER(der []byte) (crypto.PublicKey, error) {
	key, err := x509.ParsePKIXPublicKey(der)
	if err != nil {
		key, err = x509.ParsePKCS1PublicKey(der)
		if err != nil {
			return nil, errors.New("key is neither SPKI nor PKCS #1")
		}
	}
	if err := checkKey(key); err != nil {
		return nil, err
	}
	return key, nil
}

// ParseMultikey reads a publicKeyMultibase (FEP-521a) of an RSA or Ed25519 key.
func ParseMultikey(multibase string) (crypto.PublicKey, error) {
	if len(multibase) > maxKeyText {
		return nil, fmt.Errorf("key is over %d bytes", maxKeyText)
	}
	raw := decodeMultibase(multibase)
	// The prefixes are the multicodecs ed25519-pub and rsa-pub, as varints.
	key, ok := bytes.CutPrefix(raw, []byte{0xed, 0x01})
	if ok && len(key) == ed25519.PublicKeySize {
		return ed25519.PublicKey(key), nil
	}
	if der, ok := bytes.CutPrefix(raw, []byte{0x85, 0x24}); ok {
		return ParseDER(der)
	}
	return nil, errors.New("key is not an Ed25519 or RSA Multikey")
}

// decodeMultibase decodes base64url (prefix "u") or base58btc (prefix "z"). It returns nil for bad
// input.
func decodeMultibase(s string) []byte {
	if digits, ok := strings.CutPrefix(s, "u"); ok {
		raw, err := base64.RawURLEncoding.DecodeString(digits)
		if err != nil {
			return nil
		}
		return raw
	}

	const alphabet = "123456789ABCDEFGHJKLMNPQRSTUVWXYZabcdefghijkmnopqrstuvwxyz"
	digits, ok := strings.CutPrefix(s, "z")
	if !ok || strings.HasPrefix(digits, "1") { // "1" is a leading zero byte, which no key has
		return nil
	}
	n, base := new(big.Int), big.NewInt(int64(len(alphabet)))
	for _, c := range digits {
		digit := strings.IndexRune(alphabet, c)
		if digit < 0 {
			return nil
		}
		n.Mul(n, base).Add(n, big.NewInt(int64(digit)))
	}
	return n.Bytes()
}

// checkKey accepts an Ed25519 key, and an RSA key of a sensible size.
func checkKey(key crypto.PublicKey) error {
	switch key := key.(type) {
	case ed25519.PublicKey:
		if len(key) == ed25519.PublicKeySize {
			return nil
		}
	case *rsa.PublicKey:
		bits := key.N.BitLen()
		if bits < minRSABits || bits > maxRSABits {
			return fmt.Errorf("RSA key has %d bits, not %d to %d", bits, minRSABits, maxRSABits)
		}
		return nil
	}
	return errors.New("key is neither RSA nor Ed25519")
}
