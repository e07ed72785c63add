package textfile

import (
	"strings"
	"testing"
	"unicode/utf8"
)

func TestDecode(t *testing.T) {
	for name, raw := range map[string]string{
		"UTF-8": "a\né", "a mark": "\ufeffa\né", "CRLF": "a\r\né", "CR": "a\ré",
		"UTF-16LE": "\xff\xfea\x00\r\x00\n\x00\xe9\x00", "UTF-16BE": "\xfe\xff\x00a\x00\n\x00\xe9",
		"unmarked UTF-16": "a\x00\n\x00\xe9\x00",
		"UTF-32":          "\xff\xfe\x00\x00a\x00\x00\x00\n\x00\x00\x00\xe9\x00\x00\x00",
	} {
		if got, err := Decode([]byte(raw)); string(got) != "a\né" || err != nil {
			t.Errorf("%s: %q, %v", name, got, err)
		}
	}
	for raw, want := range map[string]string{"ab\ncaf\xe9": "line 2 is not UTF-8", "\xff\xfea": "cut off"} {
		if _, err := Decode([]byte(raw)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v", raw, err)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("\xff\xfea\x00\r\x00"))
	f.Fuzz(func(t *testing.T, raw []byte) {
		if text, err := Decode(raw); err == nil && (!utf8.Valid(text) || strings.ContainsAny(string(text), "\r\x00")) {
			t.Errorf("got %q", text)
		}
	})
}
