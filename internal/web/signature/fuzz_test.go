package signature

import (
	"errors"
	"net/http"
	"slices"
	"testing"
)

func FuzzParse(f *testing.F) {
	old, _ := cavageCase{algorithm: ed25519Algorithm}.request()
	current, _ := messageCase{algorithm: ed25519Algorithm}.request()
	for _, h := range []http.Header{header(old), header(current)} {
		f.Add(h.Get("Signature"), h.Get("Signature-Input"), h.Get("Digest")+h.Get("Content-Digest"), date, "/inbox")
	}
	f.Add("a=:AA==:", `a=("x";b=%"%c3" @1);c=1.5`, "", "", "http://"+host+"?")
	stranger := must(ParseKey(rfcEdKey))
	f.Fuzz(func(t *testing.T, signature, input, digest, date, target string) {
		h := http.Header{"Signature": {signature}, "Signature-Input": {input}, "Digest": {digest},
			"Content-Digest": {digest}, "Date": {date}}
		s, err := Parse(Request{http.MethodPost, target, host, h, []byte(body)}, now, window)
		if err != nil {
			known := slices.ContainsFunc([]error{ErrMissing, ErrMalformed, ErrUncovered, ErrDigest, ErrStale},
				func(e error) bool { return errors.Is(err, e) })
			if !known || len(err.Error()) > 600 {
				t.Errorf("error is untyped or long: %v", err)
			}
			return
		}
		if s.Verify(stranger, host) || s.Verify(edKey.Public(), "other.test") {
			t.Error("verified for another key or host")
		}
	})
}

func FuzzKeys(f *testing.F) {
	for _, seed := range []string{rfcRSAKey, rfcEdKey, multikey, "uhSQwAA"} {
		f.Add(seed)
	}
	r, _ := cavageCase{params: hs2019}.request()
	s := must(Parse(r, now, window))
	f.Fuzz(func(t *testing.T, text string) {
		key, err := ParseKey(text)
		if err != nil {
			key, err = ParseMultikey(text)
		}
		if err == nil && (checkKey(key) != nil || s.Verify(key, host)) {
			t.Errorf("key %v is unusable or verifies another's signature", key)
		}
	})
}

func BenchmarkParseAndVerify(b *testing.B) {
	old, key := cavageCase{}.request()
	current, _ := messageCase{}.request()
	for name, r := range map[Scheme]Request{Cavage: old, RFC9421: current} {
		b.Run(name.String(), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if !must(Parse(r, now, window)).Verify(key, host) {
					b.Fatal("not verified")
				}
			}
		})
	}
}
