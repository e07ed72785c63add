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

// replyDocument keeps one of the Gate's documents out of caches. Mastodon's nginx
// would otherwise serve a replaced key for seven days.
func (x *exchange) replyDocument(contentType string, body []byte) {
	x.scratch = append(appendOwnHead(x.scratch[:0], http.StatusOK, contentType, 0, len(body)), "Cache-Control: no-cache\r\n"...)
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

func (x *exchange) refuse(status int) {
	x.reply(status, plainText, 0, refusalText(status))
}

// endHead settles whether the connection lives on, says so, and ends the head.
func (x *exchange) endHead(status int) {
	x.status = status
	// What is left of an unread body must never be taken for a request.
	x.closing = x.closing || !x.body.done.Load() || x.server.draining.Err() != nil
	switch {
	case x.closing:
		_, _ = x.out.WriteString(connectionClose)
	case !x.http11:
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

func appendOwnHead(b []byte, status int, contentType string, retryAfter time.Duration, length int) []byte {
	b = strconv.AppendInt(append(b, "HTTP/1.1 "...), int64(status), 10)
	b = append(append(append(b, ' '), http.StatusText(status)...), "\r\n"...)
	if retryAfter > 0 {
		b = appendNumber(b, "Retry-After: ", int64((retryAfter-1)/time.Second+1))
	}
	if status == http.StatusNoContent {
		return b
	}
	if length > 0 && contentType != "" && httpguts.ValidHeaderFieldValue(contentType) {
		b = append(append(append(b, "Content-Type: "...), contentType...), "\r\n"...)
	}
	return appendNumber(b, "Content-Length: ", int64(length))
}

func appendNumber(b []byte, prefix string, n int64) []byte {
	return append(strconv.AppendInt(append(b, prefix...), n, 10), "\r\n"...)
}
