package signature

import (
	"cmp"
	"crypto"
	"fmt"
	"strings"
	"time"

	"github.com/dunglas/httpsfv"
)

// maxLabels is how many of a request's signatures are looked at.
const maxLabels = 4

// parseRFC9421 is Parse for RFC 9421. A request may have several signatures (§4.3), so it returns the
// first that passes. If none does, the error is that of the first.
func parseRFC9421(r Request, input, header string, m timeCheck) (*Signature, error) {
	inputs, err := parseDictionary("Signature-Input", input)
	if err != nil {
		return nil, err
	}
	values, err := parseDictionary("Signature", header)
	if err != nil {
		return nil, err
	}

	var first error
	labels := inputs.Names()
	for _, label := range labels[:min(len(labels), maxLabels)] {
		member, _ := inputs.Get(label)
		list, ok := member.(httpsfv.InnerList)
		if !ok {
			return nil, fmt.Errorf("%w: Signature-Input %.40q is not a list", ErrMalformed, label)
		}
		member, _ = values.Get(label)
		item, _ := member.(httpsfv.Item)
		value, _ := item.Value.([]byte)
		s, err := parseLabel(r, list, value, m)
		if err == nil {
			return s, nil
		}
		first = cmp.Or(first, err)
	}
	return nil, cmp.Or(first, ErrMissing)
}

func parseDictionary(name, value string) (*httpsfv.Dictionary, error) {
	d, err := httpsfv.UnmarshalDictionary([]string{value})
	if err != nil {
		return nil, fmt.Errorf("%w: %s is not a structured dictionary", ErrMalformed, name)
	}
	return d, nil
}

// parseLabel checks one signature. list is its entry in Signature-Input, and value its entry in
// Signature.
func parseLabel(r Request, list httpsfv.InnerList, value []byte, m timeCheck) (*Signature, error) {
	s := &Signature{Scheme: RFC9421, method: r.Method, target: r.Target, value: value}
	s.KeyID, _ = param[string](list, "keyid")
	s.algorithm, _ = param[string](list, "alg")
	var err error
	s.params, err = httpsfv.Marshal(list)
	if err != nil {
		return nil, fmt.Errorf("%w: Signature-Input has no canonical form", ErrMalformed)
	}
	if err := s.addComponents(r, list.Items); err != nil {
		return nil, err
	}

	if err := s.checkBounds(); err != nil {
		return nil, err
	}
	if !s.coversAny("@method") {
		return nil, errNotSigned("the method")
	}
	if !s.coversAny("@target-uri", "@request-target", "@path") {
		return nil, errNotSigned("the target")
	}
	hostSigned := s.coversAny("@target-uri", "@authority", "host")
	return s.checkTimeAndDigest(r, m, hostSigned, timeParam(list, "created"), timeParam(list, "expires"))
}

func param[T string | int64](list httpsfv.InnerList, name string) (T, bool) {
	raw, _ := list.Params.Get(name)
	value, ok := raw.(T)
	return value, ok
}

// timeParam returns the zero time if the parameter is absent.
func timeParam(list httpsfv.InnerList, name string) time.Time {
	if seconds, ok := param[int64](list, name); ok {
		return unixTime(seconds)
	}
	return time.Time{}
}

// addComponents records the fields that the signature covers.
func (s *Signature) addComponents(r Request, items []httpsfv.Item) error {
	if len(items) > maxFields {
		return fmt.Errorf("%w: over %d signed headers", ErrMalformed, maxFields)
	}
	s.fields = make([]field, 0, len(items))
	for _, item := range items {
		name, _ := item.Value.(string)
		if len(item.Params.Names()) > 0 {
			return fmt.Errorf("%w: parameters of component %.40q are not supported", ErrMalformed, name)
		}
		if s.coversAny(name) { // RFC 9421 §2.5
			return fmt.Errorf("%w: %.40q is listed twice", ErrMalformed, name)
		}
		f := field{name: name}
		if _, derived := s.derivedComponent(name, "", ""); !derived {
			var err error
			f.value, err = headerValue(r, name)
			if err != nil {
				return err
			}
		}
		s.fields = append(s.fields, f)
	}
	return nil
}

// derivedComponent returns a component that comes from the request line or the host (RFC 9421 §2.2).
func (s *Signature) derivedComponent(name, scheme, host string) (string, bool) {
	path, query, _ := strings.Cut(s.target, "?")
	switch name {
	case "@method":
		return s.method, true
	case "@target-uri":
		return scheme + "://" + host + s.target, true
	case "@authority":
		usualPort := ":443"
		if scheme == "http" {
			usualPort = ":80"
		}
		return strings.TrimSuffix(strings.ToLower(host), usualPort), true
	case "host":
		return host, true
	case "@scheme":
		return scheme, true
	case "@request-target":
		return s.target, true
	case "@path":
		return path, true
	case "@query":
		return "?" + query, true
	}
	return "", false
}

func (s *Signature) verifyRFC9421(key crypto.PublicKey, host string) bool {
	// TLS ends before us, so the scheme that the sender used is not known.
	for _, scheme := range []string{"https", "http"} {
		base := s.signatureBase(scheme, host)
		for _, a := range candidateAlgorithms(key, s.algorithm, rsaPSS) {
			if a.verify(key, base, s.value) {
				return true
			}
		}
	}
	return false
}

// signatureBase builds the text that is signed, by RFC 9421 §2.5.
func (s *Signature) signatureBase(scheme, host string) []byte {
	b := make([]byte, 0, 1024)
	for _, f := range s.fields {
		if value, ok := s.derivedComponent(f.name, scheme, host); ok {
			f.value = value
		}
		for _, part := range []string{`"`, f.name, `": `, f.value, "\n"} {
			b = append(b, part...)
		}
	}
	return append(append(b, `"@signature-params": `...), s.params...)
}
