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

// refusal is a failed check. The sender gets only its status.
type refusal struct {
	cause   journal.Cause
	status  int
	err     error
	carrier inspect.Carrier
}

func (r *refusal) from(c inspect.Carrier) *refusal {
	r.carrier = c
	return r
}

func malformed(err error) *refusal {
	return &refusal{cause: journal.ByMalformed, status: http.StatusBadRequest, err: err}
}

// screen refuses a request that a server could read otherwise than the gate does.
func screen(r *proxy.Request, cfg *config.Config) *refusal {
	if r.TooLarge {
		return &refusal{cause: journal.BySize, status: http.StatusRequestEntityTooLarge,
			err: fmt.Errorf("the body is larger than server.max_body, %d bytes", cfg.Server.MaxBody)}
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

func checkEncoding(h proxy.Header) error {
	// Lemmy inflates a body before it checks the digest.
	for _, coding := range h.Values("Content-Encoding") {
		c := strings.ToLower(strings.TrimSpace(coding))
		if c != "" && c != "identity" {
			return fmt.Errorf("the body is compressed (%q)", clip.Start(coding, 40))
		}
	}
	for _, value := range h.Values("Content-Type") {
		value = strings.ToLower(value)
		// One body can be both JSON and a form, and Akkoma reads what the header says.
		if strings.Contains(value, "x-www-form-urlencoded") || strings.Contains(value, "multipart/") {
			return fmt.Errorf("the body is declared as a form (%q)", clip.Start(value, 80))
		}
		// JSON is UTF-8 (RFC 8259 §8.1); a parser that heeds the label would read other text.
		for _, wide := range []string{"utf-7", "utf7", "utf-16", "utf16", "utf-32", "utf32", "ucs"} {
			_, charset, ok := strings.Cut(value, "charset")
			if ok && strings.HasPrefix(strings.TrimLeft(charset, `= "`), wide) {
				return fmt.Errorf("the body is not declared as UTF-8 (%q)", clip.Start(value, 80))
			}
		}
	}
	return nil
}
