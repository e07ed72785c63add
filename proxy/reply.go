package proxy

import (
	"net/http"
	"strconv"
	"time"

	"golang.org/x/net/http/httpguts"
)

const (
	plainText       = "text/plain; charset=utf-8"
	connectionClose = "Connection: close\r\n"
)

// reply sends an answer of our own.
func (x *exchange) reply(status int, contentType string, retryAfter time.Duration, body []byte) {
	x.scratch = appendOwnHead(x.scratch[:0], status, contentType, retryAfter, len(body))
	x.sendOwn(status, body)
}

// replyDocument sends one of the Gate's documents, and forbids caching it. Mastodon's nginx would
// otherwise serve a replaced key for seven days.
func (x *exchange) replyDocument(contentType string, body []byte) {
	x.scratch = appendOwnHead(x.scratch[:0], http.StatusOK, contentType, 0, len(body))
	x.scratch = append(x.scratch, "Cache-Control: no-cache\r\n"...)
	x.sendOwn(http.StatusOK, body)
}

// sendOwn sends the head that is in scratch, and a body.
func (x *exchange) sendOwn(status int, body []byte) {
	_, _ = x.out.Write(x.scratch) // out keeps its error for finish
	x.endHead(status)
	if x.method != http.MethodHead && status != http.StatusNoContent {
		_, _ = x.out.Write(body)
	}
}

// refuse answers with a status and its standard text.
func (x *exchange) refuse(status int) {
	x.reply(status, plainText, 0, refusalText(status))
}

// endHead decides whether the client's connection stays open, writes the Connection field that says
// so, and ends the head.
func (x *exchange) endHead(status int) {
	x.status = status
	// What is left of an unread body must never be taken for a request.
	x.closing = x.closing || !x.body.done.Load() || x.server.draining.Err() != nil
	switch {
	case x.closing:
		_, _ = x.out.WriteString(connectionClose)
	case !x.isHTTP11:
		_, _ = x.out.WriteString("Connection: keep-alive\r\n")
	}
	_, _ = x.out.WriteString("\r\n")
}

// appendRefusal renders a whole answer for a connection that has no exchange.
func appendRefusal(b []byte, status int) []byte {
	text := refusalText(status)
	b = appendOwnHead(b, status, plainText, 0, len(text))
	return append(append(b, connectionClose+"\r\n"...), text...)
}

func refusalText(status int) []byte { return []byte(http.StatusText(status) + "\n") }

// appendOwnHead appends the head of an answer of our own, without the empty line that ends it.
func appendOwnHead(b []byte, status int, contentType string, retryAfter time.Duration, length int) []byte {
	b = appendStrings(b, "HTTP/1.1 ", strconv.Itoa(status), " ", http.StatusText(status), "\r\n")
	if retryAfter > 0 {
		seconds := int64((retryAfter-1)/time.Second + 1) // rounded up
		b = appendStrings(b, "Retry-After: ", strconv.FormatInt(seconds, 10), "\r\n")
	}
	if status == http.StatusNoContent {
		return b
	}
	if length > 0 && contentType != "" && httpguts.ValidHeaderFieldValue(contentType) {
		b = appendStrings(b, "Content-Type: ", contentType, "\r\n")
	}
	return appendStrings(b, "Content-Length: ", strconv.Itoa(length), "\r\n")
}

func appendStrings(b []byte, parts ...string) []byte {
	for _, part := range parts {
		b = append(b, part...)
	}
	return b
}
