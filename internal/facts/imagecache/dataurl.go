package imagecache

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"slices"
	"strings"
)

// dataOf returns the body of a data URL. It forgives what browsers forgive (WHATWG
// Fetch §6): white space, missing padding and a stray percent sign.
func dataOf(url string) ([]byte, bool) {
	mediaType, body, found := strings.Cut(strings.NewReplacer("\t", "", "\n", "", "\r", "").Replace(url), ",")
	if !found {
		return nil, false
	}
	data := percentDecode([]byte(body))
	last := strings.LastIndexByte(mediaType, ';')
	if last < 0 || !strings.EqualFold(strings.TrimSpace(mediaType[last+1:]), "base64") {
		return data, true
	}
	data = slices.DeleteFunc(data, func(b byte) bool { return strings.IndexByte(" \t\n\f\r", b) >= 0 })
	data, err := base64.RawStdEncoding.AppendDecode(nil, bytes.TrimRight(data, "="))
	return data, err == nil
}

// percentDecode decodes s in place. It leaves a percent sign alone unless two hex digits follow.
func percentDecode(s []byte) []byte {
	out := s[:0]
	for i := 0; i < len(s); i++ {
		b := [1]byte{s[i]}
		if s[i] == '%' && i+2 < len(s) {
			if _, err := hex.Decode(b[:], s[i+1:i+3]); err == nil {
				i += 2
			}
		}
		out = append(out, b[0])
	}
	return out
}
