package signature

import (
	"bytes"
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"math/big"
	"slices"
	"testing"
)

// signBlock signs a padded block as it is, however wrong.
func signBlock(key *rsa.PrivateKey, block []byte) []byte {
	return new(big.Int).Exp(new(big.Int).SetBytes(block), key.D, key.N).FillBytes(make([]byte, key.Size()))
}

func goodBlock(key *rsa.PrivateKey) []byte {
	good := must(rsa.SignPKCS1v15(nil, key, crypto.SHA256, hash(crypto.SHA256, body)))
	return new(big.Int).Exp(new(big.Int).SetBytes(good), big.NewInt(int64(key.E)), key.N).FillBytes(good)
}

// agreed returns the one verdict of crypto/rsa and of the prepared key.
func agreed(t *testing.T, key *rsa.PublicKey, message, signature []byte) bool {
	t.Helper()
	want := rsaSHA256.verify(key, message, signature)
	if got := rsaSHA256.verify(Prepare(key), message, signature); got != want {
		t.Fatalf("a prepared key says %v and crypto/rsa %v of %x", got, want, signature)
	}
	return want
}

func TestAPreparedKeyAgreesWithTheStandardLibrary(t *testing.T) {
	// 1031 bits leave room to add the modulus to a signature.
	for _, key := range []*rsa.PrivateKey{must(rsa.GenerateKey(rand.Reader, 1031)), rsaKey()} {
		if _, ok := Prepare(key.Public()).(*preparedRSA); !ok {
			t.Fatal("the key is not prepared")
		}
		block := goodBlock(key)
		good, tail := signBlock(key, block), block[len(block)-len(sha256Prefix)-33:]
		if !agreed(t, &key.PublicKey, []byte(body), good) || agreed(t, &key.PublicKey, []byte(body+" "), good) {
			t.Error("a good signature is refused, or holds for another message")
		}
		for name, bad := range map[string][]byte{
			"empty":                  nil,
			"zero":                   make([]byte, len(good)),
			"the modulus":            key.N.Bytes(),
			"plus the modulus":       new(big.Int).Add(new(big.Int).SetBytes(good), key.N).Bytes(),
			"a zero in front":        append([]byte{0}, good...),
			"cut short":              good[:len(good)-1],
			"of SHA-512":             must(rsa.SignPKCS1v15(nil, key, crypto.SHA512, hash(crypto.SHA512, body))),
			"of the bare hash":       must(rsa.SignPKCS1v15(nil, key, 0, hash(crypto.SHA256, body))),
			"garbage after the hash": signBlock(key, slices.Concat(block[:10], tail, bytes.Repeat([]byte{7}, len(block)-10-len(tail)))),
		} {
			if agreed(t, &key.PublicKey, []byte(body), bad) {
				t.Errorf("%s: verified", name)
			}
		}
		for i := 1; i < len(block) && key != rsaKey(); i++ {
			bad := slices.Clone(block)
			bad[i] ^= 1
			if agreed(t, &key.PublicKey, []byte(body), signBlock(key, bad)) {
				t.Errorf("verified with byte %d of the block changed", i)
			}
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
		if agreed(t, weak, []byte(body), goodBlock(key)) {
			t.Errorf("%s: verified", name)
		}
	}
}

// FuzzPreparedKey tries its input as a signature, and as a padded block that the key signed.
func FuzzPreparedKey(f *testing.F) {
	key := rsaKey()
	f.Add([]byte(body), goodBlock(key), key.E)
	f.Add([]byte(body), signBlock(key, goodBlock(key)), 3)
	f.Fuzz(func(t *testing.T, message, data []byte, exponent int) {
		agreed(t, &key.PublicKey, message, signBlock(key, data))
		agreed(t, &rsa.PublicKey{N: key.N, E: exponent}, message, data)
	})
}

func BenchmarkRSA(b *testing.B) {
	good := signBlock(rsaKey(), goodBlock(rsaKey()))
	for name, key := range map[string]crypto.PublicKey{"plain": rsaKey().Public(), "prepared": Prepare(rsaKey().Public())} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				rsaSHA256.verify(key, []byte(body), good)
			}
		})
	}
}
