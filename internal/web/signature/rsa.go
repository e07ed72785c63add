package signature

import (
	"bytes"
	"crypto"
	"crypto/rsa"
	"crypto/sha256"
	"math"
	"math/big"

	"filippo.io/bigmod"
)

// preparedRSA keeps what crypto/rsa works out from the modulus at each check,
// which is a third of its time.
type preparedRSA struct {
	modulus  *bigmod.Modulus
	exponent int
}

// Prepare returns key in a form that Verify takes, and is quicker with. A key
// that crypto/rsa would refuse is left for it to refuse.
func Prepare(key crypto.PublicKey) crypto.PublicKey {
	k, ok := key.(*rsa.PublicKey)
	if !ok || checkKey(k) != nil || k.N.Bit(0) == 0 || k.E < 3 || k.E%2 == 0 || k.E > math.MaxInt32 {
		return key
	}
	modulus, err := bigmod.NewModulus(k.N.Bytes())
	if err != nil {
		return key
	}
	return &preparedRSA{modulus, k.E}
}

func (k *preparedRSA) plain() *rsa.PublicKey {
	return &rsa.PublicKey{N: new(big.Int).SetBytes(k.modulus.Nat().Bytes(k.modulus)), E: k.exponent}
}

// sha256Prefix is the DER that comes before the hash (RFC 8017 §9.2, note 1).
const sha256Prefix = "\x30\x31\x30\x0d\x06\x09\x60\x86\x48\x01\x65\x03\x04\x02\x01\x05\x00\x04\x20"

// verifySHA256 follows RFC 8017 §8.2.2. It builds the whole padded block and
// compares that, since parsing the one received is how signatures get forged.
func (k *preparedRSA) verifySHA256(message, signature []byte) bool {
	size := k.modulus.Size()
	if len(signature) != size {
		return false
	}
	s, err := bigmod.NewNat().SetBytes(signature, k.modulus)
	if err != nil { // not below the modulus
		return false
	}
	got := bigmod.NewNat().ExpShortVarTime(s, uint(k.exponent), k.modulus).Bytes(k.modulus)

	sum := sha256.Sum256(message)
	want := append(make([]byte, 0, maxRSABits/8), 0, 1)
	for len(want) < size-1-len(sha256Prefix)-len(sum) {
		want = append(want, 0xff)
	}
	want = append(append(append(want, 0), sha256Prefix...), sum[:]...)
	return bytes.Equal(got, want)
}
