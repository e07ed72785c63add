package proxy

import (
	"net/http"
	"strings"

	"fedigate/internal/base/percent"
)

// isDelivery reports whether a request must be shown to the Gate. Methods are case-sensitive in HTTP,
// so "get" is not a safe method: a server might route it as anything.
func isDelivery(method, target string) bool {
	return !isSafeMethod(method) && isInbox(target)
}

func isSafeMethod(method string) bool {
	return method == http.MethodGet || method == http.MethodHead || method == http.MethodOptions
}

// isInbox reports whether some server could route a raw target to an inbox.
//
// All routers agree on which segment of an ordinary path is the last. In such a path only the last
// segment counts, so /api/v1/tags/inbox/follow is not an inbox. Routers disagree on where a path ends
// if it holds a dot segment, an escaped slash, a backslash, a semicolon or a fragment. No honest
// client mixes those with a segment named inbox, so in such a path any segment counts.
func isInbox(target string) bool {
	raw := pathOf(target)
	path := percent.Decode(percent.Decode(raw)) // a proxy behind us may decode before the server does
	hasEscapedSlash := strings.Count(path, "/") != strings.Count(raw, "/")
	isAmbiguous := hasEscapedSlash || strings.ContainsAny(path, `\;#?`) || strings.Contains(path, "/.")
	if !isAmbiguous {
		path = strings.TrimRight(path, "/")
		return isInboxSegment(path[strings.LastIndexByte(path, '/')+1:])
	}
	for segment := range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '/' || r == '\\' }) {
		if isInboxSegment(segment) {
			return true
		}
	}
	return false
}

// pathOf drops the query, and the scheme and authority of the absolute form
// (RFC 9112 §3.2.2).
func pathOf(target string) string {
	path, _, _ := strings.Cut(target, "?")
	if strings.HasPrefix(path, "/") {
		return path
	}
	_, rest, absolute := strings.Cut(path, "://")
	if !absolute {
		return path
	}
	if i := strings.IndexAny(rest, `/\`); i >= 0 {
		return rest[i:]
	}
	return ""
}

// isInboxSegment reports whether a path segment names an inbox. It ignores a suffix, because Rails and
// Akkoma also route "inbox.json".
func isInboxSegment(segment string) bool {
	if i := strings.IndexAny(segment, ".;#? \t\x00"); i >= 0 {
		segment = segment[:i]
	}
	return sameToken(segment, "inbox") || sameToken(segment, "site_inbox") // PieFed
}
