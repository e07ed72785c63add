// Package signature checks and makes the HTTP signatures of ActivityPub: the draft-cavage scheme that
// every server sends, and its successor, RFC 9421.
//
// A signature covers only the headers that its sender lists. Unless they include a digest of the body,
// a time and the host, anyone who saw it can reuse it. So Parse demands the first two, and reports the
// third in CoversHost. Verify then needs only the sender's key.
//
// The cryptography is that of go-fed/httpsig and the standard library. Start reading at Parse.
package signature

import (
	"crypto"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"fedigate/internal/base/domain"
)

// Parse wraps one of these with the details.
var (
	ErrMissing   = errors.New("no signature")
	ErrMalformed = errors.New("malformed signature")
	ErrUncovered = errors.New("signature covers too little")
	ErrDigest    = errors.New("wrong digest")
	ErrStale     = errors.New("signature out of date")
)

// ErrHostUnsigned is the error for a signature that has to cover the host, and does not.
var ErrHostUnsigned = errNotSigned("the host")

const (
	maxHeaderSize = 8 << 10 // bytes in a header that we parse
	maxKeyID      = 2 << 10
	maxFields     = 32
	maxSignedSize = 32 << 10 // bytes in the values of the fields together
)

// Scheme is the standard that a signature follows.
type Scheme string

// Every Scheme.
const (
	Cavage  Scheme = "cavage"
	RFC9421 Scheme = "rfc9421"
)

func (s Scheme) String() string { return string(s) }

// Header gives the values of a header, whatever the case of its name.
type Header interface{ Values(name string) []string }

// Request is a request as it arrived.
type Request struct {
	Method string
	// Target is raw, as on the request line. In absolute form it must name Host.
	Target string
	Host   string
	Header Header
	Body   []byte
}

// Window bounds the time of signing. MaxAhead is how far two clocks may differ,
// so it is also the grace after a signature's own expiry.
type Window struct{ MaxAge, MaxAhead time.Duration }

// Signature has passed every check that needs no key. It is safe for concurrent
// use, and keeps neither the Header nor the Body of its Request.
type Signature struct {
	KeyID  string
	Scheme Scheme
	// CoversHost reports whether the host is signed. If it is not, any server that got the request
	// could send it on to us as new.
	CoversHost bool

	method, target string // the target is in origin form
	fields         []field
	params         string // RFC 9421's @signature-params
	algorithm      string
	encoded        string // draft-cavage's signature, in base64
	value          []byte
}

// field is one line of what was signed. The value of a field that depends on the
// host or the target is filled in by Verify.
type field struct{ name, value string }

// Parse checks a request's signature as far as can be done without the key: its
// syntax, what it covers, its age, and the digest of the body.
func Parse(r Request, now time.Time, w Window) (*Signature, error) {
	header, authorization := joinedHeader(r.Header, "Signature"), ""
	for _, value := range r.Header.Values("Authorization") {
		params, ok := cutScheme(value)
		if !ok {
			continue
		}
		// Sharkey reads Authorization first, and would check another signature than we do.
		bare, _ := cutScheme(header)
		if header != "" && bare != params {
			return nil, fmt.Errorf("%w: Signature and Authorization differ", ErrMalformed)
		}
		header, authorization = params, value
	}
	if header == "" {
		return nil, ErrMissing
	}

	input := joinedHeader(r.Header, "Signature-Input")
	if len(header) > maxHeaderSize || len(input) > maxHeaderSize {
		return nil, fmt.Errorf("%w: header over %d bytes", ErrMalformed, maxHeaderSize)
	}

	target, err := originForm(r)
	if err != nil {
		return nil, err
	}
	r.Target = target
	if input != "" && authorization == "" {
		return parseRFC9421(r, input, header, timeCheck{now: now, Window: w})
	}
	return parseCavage(r, header, timeCheck{now: now, Window: w})
}

// Verify reports whether key made the signature, had the request's Host been host.
// The caller checks that the host is its own.
func (s *Signature) Verify(key crypto.PublicKey, host string) bool {
	if checkKey(key) != nil {
		return false
	}
	if s.Scheme == RFC9421 {
		return s.verifyRFC9421(key, host)
	}
	return s.verifyCavage(key, host)
}

// originForm drops the scheme and authority of an absolute target (RFC 9112 §3.2.2).
func originForm(r Request) (string, error) {
	_, rest, absolute := strings.Cut(r.Target, "://")
	if !absolute || strings.HasPrefix(r.Target, "/") {
		return r.Target, nil
	}
	if domain.Of(r.Target) != domain.Of("http://"+r.Host) {
		return "", fmt.Errorf("%w: target and Host name different hosts", ErrMalformed)
	}
	if start := strings.IndexAny(rest, "/?"); start >= 0 {
		return "/" + strings.TrimPrefix(rest[start:], "/"), nil
	}
	return "/", nil
}

// joinedHeader joins the values of a repeated header with ", ", as both schemes sign them.
func joinedHeader(h Header, name string) string {
	var all string
	for i, value := range h.Values(name) {
		if i > 0 {
			all += ", "
		}
		all += strings.Trim(value, " \t")
		if len(all) > maxSignedSize {
			break
		}
	}
	return all
}

// headerValue returns the value of a header that the signature lists. For the host it returns "",
// because Verify fills that in.
func headerValue(r Request, name string) (string, error) {
	if name == "host" {
		return "", nil
	}
	if !isToken(name) {
		return "", fmt.Errorf("%w: cannot sign %.40q", ErrMalformed, name)
	}
	value := joinedHeader(r.Header, name)
	if value != "" || len(r.Header.Values(name)) > 0 {
		return value, nil
	}
	if name == "content-length" { // Akkoma signs it, and a front proxy may send chunks
		return strconv.Itoa(len(r.Body)), nil
	}
	if name == "date" || name == "digest" || name == "content-digest" {
		return "", fmt.Errorf("%w: signed header %.40q is absent", ErrMalformed, name)
	}
	return "", nil // as Mastodon reads it: HTTP libraries leave out a header that is empty
}

func isToken(s string) bool { return httpguts.ValidHeaderFieldName(s) }

func (s *Signature) fieldValue(name string) (string, bool) {
	i := slices.IndexFunc(s.fields, func(f field) bool { return f.name == name })
	if i < 0 {
		return "", false
	}
	return s.fields[i].value, true
}

// coversAny reports whether at least one of the named fields is signed.
func (s *Signature) coversAny(names ...string) bool {
	return slices.ContainsFunc(s.fields, func(f field) bool { return slices.Contains(names, f.name) })
}

// checkBounds checks that the key id and the signature are present, and that nothing is too large.
func (s *Signature) checkBounds() error {
	size := 0
	for _, f := range s.fields {
		size += len(f.value)
	}
	switch {
	case s.KeyID == "" || len(s.KeyID) > maxKeyID:
		return fmt.Errorf("%w: keyId is absent or over %d bytes", ErrMalformed, maxKeyID)
	case len(s.value) == 0:
		return fmt.Errorf("%w: signature is absent or not base64", ErrMalformed)
	case size > maxSignedSize:
		return fmt.Errorf("%w: signed headers over %d bytes", ErrMalformed, maxSignedSize)
	}
	return nil
}

func errNotSigned(what string) error { return fmt.Errorf("%w: %s is not signed", ErrUncovered, what) }

func isBodiless(r Request) bool {
	return len(r.Body) == 0 && (r.Method == http.MethodGet || r.Method == http.MethodHead)
}

// checkTimeAndDigest makes the last checks of both schemes, and returns s if it passes. The digest
// comes last, because it costs the most.
func (s *Signature) checkTimeAndDigest(r Request, m timeCheck, hostSigned bool, created, expires time.Time) (*Signature, error) {
	if !hostSigned && s.Scheme == RFC9421 { // no server accepts such a signature
		return nil, ErrHostUnsigned
	}
	s.CoversHost = hostSigned
	if err := s.checkTime(m, created, expires); err != nil {
		return nil, err
	}
	if err := s.checkDigest(r); err != nil {
		return nil, err
	}
	return s, nil
}
