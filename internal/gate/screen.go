package gate

import (
	"fmt"
	"net/http"
	"strings"

	"fedigate/inspect"
	"fedigate/internal/base/clip"
	"fedigate/internal/config"
	"fedigate/internal/record/journal"
	"fedigate/proxy"
)

// screen refuses a request that a server could read differently from the gate.
func screen(r *proxy.Request, cfg *config.Config) *refusal {
	if r.TooLarge {
		err := fmt.Errorf("the body is larger than server.max_body, %d bytes", cfg.Server.MaxBody)
		return &refusal{cause: journal.BySize, status: http.StatusRequestEntityTooLarge, err: err}
	}
	if err := checkEncoding(r.Header); err != nil {
		return &refusal{cause: journal.ByEncoding, status: http.StatusUnsupportedMediaType, err: err}
	}
	if _, query, ok := strings.Cut(r.Target, "?"); ok {
		if err := inspect.CheckQuery(query); err != nil {
			return malformed(err)
		}
	}
	return nil
}

// checkEncoding returns an error if the headers say that the body is anything but plain UTF-8 text.
func checkEncoding(h proxy.Header) error {
	// Lemmy decompresses a body before it checks the digest.
	for _, value := range h.Values("Content-Encoding") {
		coding := strings.ToLower(strings.TrimSpace(value))
		if coding != "" && coding != "identity" {
			return fmt.Errorf("the body is compressed (%q)", clip.Start(value, 40))
		}
	}

	for _, value := range h.Values("Content-Type") {
		contentType := strings.ToLower(value)
		// One body can be both JSON and a form, and Akkoma reads it as the header says.
		if strings.Contains(contentType, "x-www-form-urlencoded") || strings.Contains(contentType, "multipart/") {
			return fmt.Errorf("the body is declared as a form (%q)", clip.Start(contentType, 80))
		}
		// JSON is UTF-8 (RFC 8259 §8.1), but a parser that obeys the charset would read other text.
		if hasOtherUnicodeCharset(contentType) {
			return fmt.Errorf("the body is not declared as UTF-8 (%q)", clip.Start(contentType, 80))
		}
	}
	return nil
}

// hasOtherUnicodeCharset reports whether a Content-Type, in lower case, names an encoding of Unicode other than UTF-8.
func hasOtherUnicodeCharset(contentType string) bool {
	_, charset, _ := strings.Cut(contentType, "charset")
	charset = strings.TrimLeft(charset, `= "`)
	for _, name := range []string{"utf-7", "utf7", "utf-16", "utf16", "utf-32", "utf32", "ucs"} {
		if strings.HasPrefix(charset, name) {
			return true
		}
	}
	return false
}
