package nodeinfo

import (
	"bytes"
	"errors"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/valyala/fastjson"
)

// Bounds, in bytes, on what a server can make us keep.
const (
	maxWord        = 128
	maxName        = 256
	maxLink        = 1024
	maxDescription = 4096
)

const (
	maxContacts = 8
	// maxValues bounds the parser's memory, which grows with the number of values
	// rather than with their bytes.
	maxValues = 200_000
)

func parseObject(raw []byte) (*fastjson.Value, error) {
	values := 0
	for _, mark := range []string{",", "[", "{"} {
		values += bytes.Count(raw, []byte(mark))
	}
	if values > maxValues {
		return nil, errors.New("the answer holds too many values")
	}
	v, err := fastjson.ParseBytes(bytes.TrimPrefix(raw, []byte("\ufeff")))
	if err != nil || v.Type() != fastjson.TypeObject {
		return nil, errors.New("the answer is not a JSON object")
	}
	return v, nil
}

// scalar returns the string, number or boolean at a dotted path, as text.
func scalar(v *fastjson.Value, path string) string {
	v = v.Get(strings.Split(path, ".")...)
	if v == nil {
		return ""
	}
	switch v.Type() {
	case fastjson.TypeString:
		return strings.TrimSpace(string(v.GetStringBytes()))
	case fastjson.TypeNumber, fastjson.TypeTrue, fastjson.TypeFalse:
		return v.String()
	default:
		return ""
	}
}

// text returns the first of the paths that holds any, cut to limit bytes.
func text(v *fastjson.Value, limit int, paths ...string) string {
	for _, path := range paths {
		// PHP servers give false for a setting that was never made.
		s := scalar(v, path)
		if s != "" && s != "false" {
			return strings.Clone(strings.ToValidUTF8(s[:min(len(s), limit)], ""))
		}
	}
	return ""
}

// flag returns the first of the paths that holds a boolean, however it is spelt.
func flag(v *fastjson.Value, paths ...string) Flag {
	for _, path := range paths {
		if yes, err := strconv.ParseBool(scalar(v, path)); err == nil {
			return flagOf(yes)
		}
	}
	return Unknown
}

func flagOf(yes bool) Flag {
	if yes {
		return Yes
	}
	return No
}

func count(v *fastjson.Value, path string) int {
	n, err := strconv.ParseFloat(scalar(v, path), 64)
	if err != nil || math.IsNaN(n) || n < 0 {
		return -1
	}
	return int(min(n, math.MaxInt32))
}

func contacts(found ...string) []string {
	var kept []string
	for _, c := range found {
		if c != "" && len(kept) < maxContacts && !slices.Contains(kept, c) {
			kept = append(kept, c)
		}
	}
	return kept
}
