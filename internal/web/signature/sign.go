package signature

import (
	"cmp"
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"
)

// Signer signs requests in the one form that every server accepts: draft-cavage, labelled rsa-sha256.
// httpsig cannot be used for this, because it always writes the label hs2019 and signs the decoded
// path.
type Signer struct {
	KeyID string
	// Key is an RSA key.
	Key crypto.Signer
	Now func() time.Time
}

// Sign sets Date, Signature and, unless r is a GET or HEAD without a body, Digest.
func (s Signer) Sign(r *http.Request, body []byte) error {
	if _, ok := s.Key.Public().(*rsa.PublicKey); !ok {
		return errors.New("signing needs an RSA key")
	}
	if strings.Contains(s.KeyID, `"`) {
		return fmt.Errorf("keyId %.80q holds a quote", s.KeyID)
	}

	method := cmp.Or(r.Method, http.MethodGet)
	date := s.Now().UTC().Format(http.TimeFormat)
	r.Header.Set("Date", date)
	names := requestTarget + " host date"
	fields := []field{{name: requestTarget}, {name: "host"}, {name: "date", value: date}}
	if !isBodiless(Request{Method: method, Body: body}) {
		sum := sha256.Sum256(body)
		digest := "SHA-256=" + base64.StdEncoding.EncodeToString(sum[:])
		r.Header.Set("Digest", digest)
		names += " digest"
		fields = append(fields, field{name: "digest", value: digest})
	}

	sum := sha256.Sum256(signingString(fields, method, r.URL.RequestURI(), cmp.Or(r.Host, r.URL.Host)))
	value, err := s.Key.Sign(rand.Reader, sum[:], crypto.SHA256)
	if err != nil {
		return err
	}
	r.Header.Set("Signature", fmt.Sprintf(`keyId="%s",algorithm="%s",headers="%s",signature="%s"`,
		s.KeyID, rsaSHA256, names, base64.StdEncoding.EncodeToString(value)))
	return nil
}
