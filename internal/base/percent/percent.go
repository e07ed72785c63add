// Package percent decodes percent escapes as the servers behind the gate do.
package percent

import (
	"strconv"
	"strings"
)

// Decode decodes the valid escapes and keeps the others, as lenient routers and form parsers do.
func Decode(s string) string {
	if !strings.Contains(s, "%") {
		return s
	}
	out := make([]byte, 0, len(s))
	for i := 0; i < len(s); i++ {
		c := s[i]
		if c == '%' && i+2 < len(s) {
			if n, err := strconv.ParseUint(s[i+1:i+3], 16, 8); err == nil {
				c, i = byte(n), i+2
			}
		}
		out = append(out, c)
	}
	return string(out)
}
