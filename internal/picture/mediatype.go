package picture

import "strings"

// MediaType returns the type of an image by its first bytes, or "" if a Decoder does
// not read it. None of these types can hold a script.
func MediaType(head []byte) string {
	if f := formatOf(head); f != noFormat {
		return "image/" + strings.ToLower(string(f))
	}
	return ""
}
