package signature

import (
	"crypto"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/go-fed/httpsig"
)

const (
	requestTarget = httpsig.RequestTarget
	createdField  = "(created)"
	expiresField  = "(expires)"
)

// cutScheme drops the "Signature " that starts an Authorization header, and that
// old versions of node-http-signature also put in a Signature header.
func cutScheme(value string) (string, bool) {
	value = strings.TrimSpace(value)
	scheme, params, _ := strings.Cut(value, " ")
	params = strings.TrimSpace(params)
	if strings.EqualFold(scheme, "Signature") && !strings.HasPrefix(params, "=") {
		return params, true
	}
	return value, false
}

// cavageParams are the parameters of draft-cavage-12 §2.1.
type cavageParams struct{ keyID, signature, algorithm, headers, created, expires string }

// parseParams reads the parameters of a Signature header. httpsig's parser cannot be used: it loses a
// parameter after ", ", splits inside quotes, lets the last duplicate win, and does not report what
// was signed.
func parseParams(header string) (cavageParams, error) {
	var p cavageParams
	names := [...]string{"keyId", "signature", "algorithm", "headers", "created", "expires"}
	values := [...]*string{&p.keyID, &p.signature, &p.algorithm, &p.headers, &p.created, &p.expires}
	var seen [len(names)]bool
	for rest, _ := cutScheme(header); rest != ""; {
		name, value, after, ok := cutParam(rest)
		if !ok {
			return p, fmt.Errorf("%w: bad parameter at %.20q", ErrMalformed, rest)
		}
		if i := slices.IndexFunc(names[:], func(n string) bool { return strings.EqualFold(n, name) }); i >= 0 {
			if seen[i] {
				return p, fmt.Errorf("%w: %s is given twice", ErrMalformed, names[i])
			}
			seen[i], *values[i] = true, value
		}
		rest = after
	}
	return p, nil
}

// cutParam reads name=token or name="text". Like Mastodon, it undoes no escapes.
func cutParam(s string) (name, value, rest string, ok bool) {
	name, rest, ok = strings.Cut(s, "=")
	name = strings.TrimSpace(name)
	if !ok || !isToken(name) {
		return "", "", "", false
	}
	quoted, ok := strings.CutPrefix(strings.TrimSpace(rest), `"`)
	if !ok {
		value, rest, _ = strings.Cut(rest, ",")
		return name, strings.TrimSpace(value), rest, true
	}
	value, rest, ok = strings.Cut(quoted, `"`)
	between, rest, _ := strings.Cut(rest, ",")
	return name, value, rest, ok && strings.TrimSpace(between) == ""
}

// parseCavage is Parse for draft-cavage. header is the value of the Signature header.
func parseCavage(r Request, header string, m timeCheck) (*Signature, error) {
	p, err := parseParams(header)
	if err != nil {
		return nil, err
	}
	s := &Signature{
		KeyID:     p.keyID,
		Scheme:    Cavage,
		method:    r.Method,
		target:    r.Target,
		algorithm: strings.ToLower(p.algorithm),
		encoded:   p.signature,
		value:     decodeBase64(p.signature),
		fields:    make([]field, 0, 8),
	}

	var created, expires time.Time
	for name := range strings.FieldsSeq(strings.ToLower(p.headers)) {
		f := field{name: name}
		switch name {
		case requestTarget: // Verify fills in the value
		case createdField:
			f.value = p.created
			created, err = parseSeconds(f)
		case expiresField:
			f.value = p.expires
			expires, err = parseSeconds(f)
		default:
			f.value, err = headerValue(r, name)
		}
		if err != nil {
			return nil, err
		}
		s.fields = append(s.fields, f)
		if len(s.fields) > maxFields {
			return nil, fmt.Errorf("%w: over %d signed headers", ErrMalformed, maxFields)
		}
	}

	if err := s.checkBounds(); err != nil {
		return nil, err
	}
	// Like Mastodon, we do not demand a signed target: every inbox of a host takes the same activities.
	return s.checkTimeAndDigest(r, m, s.coversAny("host"), created, expires)
}

// parseSeconds reads a Unix time. It allows a fraction, as draft-cavage-12 §2.1.5 does.
func parseSeconds(f field) (time.Time, error) {
	whole, fraction, _ := strings.Cut(f.value, ".")
	seconds, err := strconv.ParseInt(whole, 10, 64)
	if err != nil || strings.Trim(fraction, "0123456789") != "" {
		return time.Time{}, fmt.Errorf("%w: %s is %.20q, not a Unix time", ErrMalformed, f.name, f.value)
	}
	return unixTime(seconds), nil
}

// verifyCavage tries each spelling of the target with each algorithm.
func (s *Signature) verifyCavage(key crypto.PublicKey, host string) bool {
	for _, target := range targetForms(s.target) {
		for _, a := range candidateAlgorithms(key, s.algorithm, rsaSHA512) {
			if s.verifyAs(key, a, host, target) {
				return true
			}
		}
	}
	return false
}

// targetForms lists the ways in which senders spell a target when they sign it.
func targetForms(target string) []string {
	forms := []string{target}
	path, _, hasQuery := strings.Cut(target, "?")
	if hasQuery {
		forms = append(forms, path) // Misskey, PieFed, Mastodon before 4.3
	}
	// httpsig, and so GoToSocial, signs the decoded path.
	decoded, err := url.PathUnescape(path)
	if err == nil && decoded != path && !strings.ContainsFunc(decoded, unicode.IsControl) {
		forms = append(forms, decoded+target[len(path):])
	}
	return forms
}

// verifyAs checks the signature for one algorithm and one spelling of the target.
func (s *Signature) verifyAs(key crypto.PublicKey, a algorithm, host, target string) bool {
	// httpsig compares these two fields with the wall clock, and allows only ten seconds of difference.
	hasTimes := s.coversAny(createdField, expiresField)
	if hasTimes || (a == rsaSHA256 && s.confusesHTTPSig(host)) {
		return a.verify(key, signingString(s.fields, s.method, target, host), s.value)
	}
	return s.verifyWithHTTPSig(key, a, host, target)
}

// confusesHTTPSig reports whether httpsig would refuse a right signature, or would check other
// bytes than those that were sent. Few servers that sign with RSA and SHA-256 use httpsig, so
// they cannot be expected to share its quirks.
func (s *Signature) confusesHTTPSig(host string) bool {
	// httpsig trims every kind of white space from a value. HTTP trims only spaces and tabs.
	isTrimmed := func(f field) bool { return strings.TrimSpace(f.value) != f.value }
	// httpsig looks for its own parameters in these two headers.
	coversOwnHeader := s.coversAny("authorization", "signature")
	hasExtraPadding := len(s.encoded) > base64.StdEncoding.EncodedLen(len(s.value))
	return host == "" || coversOwnHeader || hasExtraPadding || slices.ContainsFunc(s.fields, isTrimmed)
}

// verifyWithHTTPSig gives httpsig a request with the Signature header in its plainest form.
// The whole target goes into URL.Path, which httpsig uses unchanged.
func (s *Signature) verifyWithHTTPSig(key crypto.PublicKey, a algorithm, host, target string) bool {
	header := make(http.Header, len(s.fields)+1)
	names := make([]string, len(s.fields))
	for i, f := range s.fields {
		names[i] = f.name
		if f.name != requestTarget && f.name != "host" {
			header.Set(f.name, f.value)
		}
	}

	// httpsig needs the base64 padding that some senders leave out.
	padding := strings.Repeat("=", (4-len(s.encoded)%4)%4)
	header.Set("Signature", `keyId="-",headers="`+strings.Join(names, " ")+`",signature="`+s.encoded+padding+`"`)
	request := &http.Request{Method: s.method, URL: &url.URL{Path: target}, Host: host, Header: header}
	v, err := httpsig.NewVerifier(request)
	return err == nil && v.Verify(key, httpsig.Algorithm(a)) == nil
}

// signingString builds the text that is signed, by draft-cavage-12 §2.3.
func signingString(fields []field, method, target, host string) []byte {
	b := make([]byte, 0, 320)
	for i, f := range fields {
		if i > 0 {
			b = append(b, '\n')
		}
		switch f.name {
		case requestTarget:
			f.value = strings.ToLower(method) + " " + target
		case "host":
			f.value = host
		}
		b = append(b, f.name...)
		b = append(b, ": "...)
		b = append(b, f.value...)
	}
	return b
}
