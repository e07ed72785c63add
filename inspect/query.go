package inspect

import (
	"fmt"
	"net/url"
	"strings"
	"unicode"

	"fedigate/inspect/internal/jsonld"
)

// CheckQuery refuses the query string of a request to an inbox if a parameter
// could add to the activity, as it does on Akkoma and Pleroma, whose framework
// merges the query into the body. Other parameters pass.
func CheckQuery(rawQuery string) error {
	for parameter := range strings.FieldsFuncSeq(rawQuery, func(r rune) bool { return r == '&' || r == ';' }) {
		escaped, _, _ := strings.Cut(parameter, "=")
		name, err := url.QueryUnescape(escaped)
		if err != nil {
			return fmt.Errorf("query parameter %.40q is badly escaped", escaped)
		}
		if addsToActivity(strings.TrimSpace(name)) {
			return fmt.Errorf("query parameter %.40q could add to the activity", name)
		}
	}
	return nil
}

// addsToActivity reports whether a query parameter's name could become a key of the activity.
func addsToActivity(name string) bool {
	// Brackets build objects, "@" and ":" are JSON-LD, a second round of unescaping
	// could give either, and "_" starts _method, _json and Misskey's terms.
	if strings.ContainsAny(name, "[]@:%\x00") || strings.HasPrefix(name, "_") {
		return true
	}
	// Types start with a capital, and are never keys.
	term := jsonld.Fold(strings.ToLower(name))
	if term != "" && !unicode.IsUpper(rune(term[0])) {
		return true
	}
	switch strings.ToLower(name) {
	case "nickname", "state", "context_id", "listmessage", "deleted_activity_id", "language", "title", "artist", "album":
		return true // Pleroma's own
	}
	return false
}
