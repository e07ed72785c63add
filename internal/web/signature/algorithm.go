package signature

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/sha512"
)

// algorithm names a way to sign. The values are those of httpsig, except for rsaPSS, which it lacks.
type algorithm string

const (
	rsaSHA256        algorithm = "rsa-sha256"
	rsaSHA512        algorithm = "rsa-sha512"
	rsaPSS           algorithm = "rsa-pss-sha512"
	ed25519Algorithm algorithm = "ed25519"
)

// candidateAlgorithms lists the algorithms to try. The type of the key decides. The sender's label
// only narrows the choice for RSA: with "hs2019" or no label, SHA-256 is tried first, and then other.
func candidateAlgorithms(key crypto.PublicKey, label string, other algorithm) []algorithm {
	if _, ok := key.(ed25519.PublicKey); ok {
		return []algorithm{ed25519Algorithm}
	}
	switch algorithm(label) {
	case rsaSHA256, "rsa-v1_5-sha256":
		return []algorithm{rsaSHA256}
	case other:
		return []algorithm{other}
	default:
		return []algorithm{rsaSHA256, other}
	}
}

// verify checks a signature with the standard library.
func (a algorithm) verify(key crypto.PublicKey, message, signature []byte) bool {
	switch key := key.(type) {
	case ed25519.PublicKey:
		return ed25519.Verify(key, message, signature)
	case *rsa.PublicKey:
		if a == rsaSHA256 {
			sum := sha256.Sum256(message)
			return rsa.VerifyPKCS1v15(key, crypto.SHA256, sum[:], signature) == nil
		}
		sum := sha512.Sum512(message)
		if a == rsaPSS {
			return rsa.VerifyPSS(key, crypto.SHA512, sum[:], signature, nil) == nil
		}
		return rsa.VerifyPKCS1v15(key, crypto.SHA512, sum[:], signature) == nil
	}
	return false
}
