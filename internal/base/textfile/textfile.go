// Package textfile reads text as editors and spreadsheets save it.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Decode returns raw as UTF-8 with no byte-order mark and with "\n" line ends.
// A legacy code page is an error, because nothing in the file says which it is.
func Decode(raw []byte) ([]byte, error) {
	text, err := decodeUnchecked(raw)
	if err != nil {
		return nil, err
	}
	return requireText(text)
}

// DecodeLossy is like Decode, but accepts a legacy code page. It is for files in which only
// the ASCII matters. Bytes that are not UTF-8 become utf8.RuneError.
func DecodeLossy(raw []byte) ([]byte, error) {
	text, err := decodeUnchecked(raw)
	if err != nil {
		return nil, err
	}
	if !utf8.Valid(text) {
		text = bytes.ToValidUTF8(text, []byte(string(utf8.RuneError)))
	}
	return requireText(text)
}

func decodeUnchecked(raw []byte) ([]byte, error) {
	text := raw
	if enc, unit := wideEncoding(raw); enc != nil {
		if len(raw)%unit != 0 {
			return nil, errors.New("the file is cut off in the middle of a character")
		}
		var err error
		text, err = enc.NewDecoder().Bytes(raw)
		if err != nil {
			return nil, err
		}
	}
	text = bytes.TrimLeft(text, "\ufeff")
	if bytes.IndexByte(text, '\r') >= 0 {
		text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
		text = bytes.ReplaceAll(text, []byte("\r"), []byte("\n"))
	}
	return text, nil
}

// requireText returns text, or an error that names its first line that is not UTF-8 text.
func requireText(text []byte) ([]byte, error) {
	if isText(text) {
		return text, nil
	}
	number := 1
	for line := range bytes.Lines(text) {
		if !isText(line) {
			break
		}
		number++
	}
	return nil, NotUTF8(number)
}

// NotUTF8 returns the error for a line that cannot be read.
func NotUTF8(line int) error {
	return fmt.Errorf("line %d is not UTF-8 text: save the file as UTF-8", line)
}

func isText(text []byte) bool { return utf8.Valid(text) && bytes.IndexByte(text, 0) < 0 }

// wideEncoding recognises UTF-16 and UTF-32 by their mark, and unmarked UTF-16
// by the zero byte beside an ASCII first character.
func wideEncoding(raw []byte) (enc encoding.Encoding, unit int) {
	starts := func(mark string) bool { return bytes.HasPrefix(raw, []byte(mark)) }
	switch {
	case len(raw) < 2:
		return nil, 1
	case starts("\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), 4
	case starts("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM), 4
	case starts("\xff\xfe"), raw[0] != 0 && raw[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), 2
	case starts("\xfe\xff"), raw[0] == 0 && raw[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), 2
	}
	return nil, 1
}
