package writes

import (
	"path"
	"slices"
	"strings"

	"fedigate/internal/base/percent"
)

// Find returns the call that the server could route a raw request target to, or nil.
//
// Routers differ: Rails splits a path before it decodes it, and Flask afterwards. So both readings are tried.
// A match too many does no harm, because the server would answer that request with 404.
func (s *Server) Find(target string) *Call {
	raw := pathOf(target)
	c := s.match(raw)
	if c != nil || !strings.ContainsAny(raw, `%\.;#`) {
		return c
	}

	raw, _, _ = strings.Cut(raw, "#")
	decoded := percent.Decode(percent.Decode(raw)) // a proxy behind us may decode before the server does
	if c := s.match(decoded); c != nil {
		return c
	}
	return s.match(path.Clean(strings.ReplaceAll(decoded, `\`, "/")))
}

func (s *Server) match(path string) *Call {
	segments := strings.FieldsFunc(path, func(r rune) bool { return r == '/' })
	for i := range segments {
		segments[i] = percent.Decode(segments[i])
	}

	// Rails and Phoenix take a format suffix, as in "statuses.json". Fastify can end a path at a semicolon.
	if last := len(segments) - 1; last >= 0 {
		if end := strings.IndexAny(segments[last], ".;#"); end >= 0 {
			segments[last] = segments[last][:end]
		}
	}

	fits := func(pattern, segment string) bool { return pattern == "*" || strings.EqualFold(pattern, segment) }
	for _, c := range s.calls {
		for _, pattern := range c.patterns {
			if slices.EqualFunc(pattern, segments, fits) {
				return c
			}
		}
	}
	return nil
}

// pathOf drops the query, and the scheme and authority of the absolute form (RFC 9112 §3.2.2).
func pathOf(target string) string {
	path, _, _ := strings.Cut(target, "?")
	_, rest, isAbsolute := strings.Cut(path, "://")
	if !isAbsolute || strings.HasPrefix(path, "/") {
		return path
	}
	_, path, _ = strings.Cut(rest, "/")
	return "/" + path
}
