package signature

import (
	"bytes"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"fmt"
	"strings"
)

// checkDigest compares the body with each digest header that is signed.
func (s *Signature) checkDigest(r Request) error {
	covered := isBodiless(r)
	for _, name := range []string{"digest", "content-digest"} {
		if value, ok := s.fieldValue(name); ok {
			if err := matchDigests(value, r.Body); err != nil {
				return err
			}
			covered = true
		}
	}
	if !covered {
		return errNotSigned("the digest")
	}
	return nil
}

// matchDigests reads Digest (RFC 3230 §4.3.2) and Content-Digest (RFC 9530 §2),
// which differ by the colons around a value. Every hash that we know must match.
func matchDigests(list string, body []byte) error {
	var sum256, sum512 []byte // each is computed once, however long the list
	for entry := range strings.SplitSeq(list, ",") {
		name, value, _ := strings.Cut(strings.TrimSpace(entry), "=")
		var want []byte
		switch {
		case strings.EqualFold(name, "sha-256"):
			if sum256 == nil {
				sum := sha256.Sum256(body)
				sum256 = sum[:]
			}
			want = sum256
		case strings.EqualFold(name, "sha-512"):
			if sum512 == nil {
				sum := sha512.Sum512(body)
				sum512 = sum[:]
			}
			want = sum512
		default:
			continue
		}
		value, _, _ = strings.Cut(value, ";")
		if !bytes.Equal(decodeBase64(strings.Trim(value, ": ")), want) {
			return fmt.Errorf("%w: %s does not match the body", ErrDigest, name)
		}
	}
	if sum256 == nil && sum512 == nil {
		return fmt.Errorf("%w: neither SHA-256 nor SHA-512 in %.40q", ErrDigest, list)
	}
	return nil
}

// decodeBase64 decodes base64 with or without padding. It returns nil for bad input.
func decodeBase64(s string) []byte {
	raw, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(s, "="))
	if err != nil {
		return nil
	}
	return raw
}
