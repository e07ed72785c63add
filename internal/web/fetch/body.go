package fetch

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
)

const (
	activityStreams = "https://www.w3.org/ns/activitystreams"
	sniffBytes      = 512
)

// Want is the kind of document asked for, and the only kind accepted.
type Want uint8

const (
	// Activity is an ActivityPub document. Plain JSON is refused, so that a user's
	// upload cannot pose as one (ActivityPub §3.2).
	Activity Want = iota
	// JSON is application/json or any +json type.
	JSON
	// Any leaves the content type unchecked.
	Any
)

func (w Want) accept() string {
	switch w {
	case Activity:
		return `application/activity+json, application/ld+json; profile="` + activityStreams + `"`
	case JSON:
		return "application/json"
	default:
		return "*/*"
	}
}

// allows reports whether a Content-Type is of the wanted kind. It does not use package mime, which refuses
// the unquoted profile URLs that some servers send.
func (w Want) allows(contentType string) bool {
	media, params, _ := strings.Cut(strings.ToLower(contentType), ";")
	media = strings.TrimSpace(media)
	switch w {
	case Activity:
		return media == "application/activity+json" || media == "application/ld+json" && hasProfile(params)
	case JSON:
		return media == "application/json" || strings.HasSuffix(media, "+json")
	default:
		return true
	}
}

func hasProfile(params string) bool {
	for param := range strings.SplitSeq(params, ";") {
		profiles, ok := strings.CutPrefix(strings.TrimSpace(param), "profile=")
		for profile := range strings.FieldsSeq(strings.Trim(profiles, `"`)) {
			if ok && profile == activityStreams {
				return true
			}
		}
	}
	return false
}

// readBody checks an answer's content type, and reads its body within the request's limit.
func readBody(answer *http.Response, r Request, memory *reservation) ([]byte, error) {
	contentType := answer.Header.Get("Content-Type")
	if !r.Want.allows(contentType) {
		return nil, fmt.Errorf("%w %.80q", errContentType, contentType)
	}
	// The transport has undone gzip, which is all that it asked for.
	coding := answer.Header.Get("Content-Encoding")
	if strings.EqualFold(coding, "br") || strings.EqualFold(coding, "zstd") {
		return nil, fmt.Errorf("%w: compressed with %s", errContentType, coding)
	}
	var body io.Reader = answer.Body
	if r.Sniff != nil {
		buffered := bufio.NewReaderSize(body, sniffBytes)
		head, err := buffered.Peek(sniffBytes)
		if err != nil && !errors.Is(err, io.EOF) {
			return nil, err
		}
		if !r.Sniff(head) {
			return nil, fmt.Errorf("%w %.80q", errContentType, contentType)
		}
		body = buffered
	}
	limit := cmp.Or(r.MaxBytes, defaultMaxBytes)
	if limit <= maxDocumentBytes {
		body = &reservingReader{body: body, memory: memory}
	}
	if answer.ContentLength <= limit {
		data, err := io.ReadAll(io.LimitReader(body, limit+1))
		if err != nil {
			return nil, err
		}
		if int64(len(data)) <= limit {
			return data, nil
		}
	}
	return nil, fmt.Errorf("%w: over %d bytes", ErrTooLarge, limit)
}
