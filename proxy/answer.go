package proxy

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
)

// An answerHead is the status line and the header of an answer from the upstream.
type answerHead struct {
	header
	statusLine string // from the status code on, with its CRLF
	status     int
	length     bodyLength
	keepAlive  bool
}

// parse reads the head of an answer. method is that of the request, which decides whether a body
// follows.
func (a *answerHead) parse(head, method string) error {
	line := head[:strings.IndexByte(head, '\n')+1]
	version, rest, _ := strings.Cut(line, " ")
	text, endsInCRLF := strings.CutSuffix(rest, "\r\n")
	code, _, _ := strings.Cut(text, " ")
	status, err := strconv.Atoi(code)
	validVersion := version == "HTTP/1.1" || version == "HTTP/1.0"
	validStatus := err == nil && len(code) == 3 && status >= 100
	if !validVersion || !validStatus || !endsInCRLF || strings.Contains(text, "\r") {
		return fmt.Errorf("invalid status line %.40q", line)
	}
	a.statusLine = rest
	a.status = status

	// The header says how the body ends, and whether the connection can be used again.
	if err := a.header.parse(head[len(line):]); err != nil {
		return err
	}
	a.length, err = a.bodyLength()
	if err != nil {
		return err
	}
	if method == http.MethodHead || status < 200 || status == http.StatusNoContent || status == http.StatusNotModified {
		a.length = 0
	}
	persistent := version == "HTTP/1.1" || a.hasConnectionOption("keep-alive")
	a.keepAlive = persistent && a.length != undeclared && !a.hasConnectionOption("close")
	return nil
}

// appendLine reads one line and appends it to b, with its LF. It fails if b grows beyond maxHead.
func appendLine(b []byte, in *bufio.Reader) ([]byte, error) {
	for {
		part, err := in.ReadSlice('\n')
		b = append(b, part...)
		if len(b) > maxHead {
			return b, fmt.Errorf("the answer's header exceeds %d bytes", maxHead)
		}
		if !errors.Is(err, bufio.ErrBufferFull) {
			return b, noEOF(err)
		}
	}
}

// appendBlock reads lines and appends them to b, up to and including the first empty line.
func appendBlock(b []byte, in *bufio.Reader) ([]byte, error) {
	for {
		start := len(b)
		var err error
		b, err = appendLine(b, in)
		if err != nil {
			return b, err
		}
		line := string(b[start:])
		if line == "\r\n" || line == "\n" {
			return b, nil
		}
	}
}

// noEOF turns io.EOF into io.ErrUnexpectedEOF, for places where more input must follow.
func noEOF(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

// relayAnswer passes any interim (1xx) answers on to the client, and then the final answer.
func (x *exchange) relayAnswer(up *upstreamConn) error {
	a := &x.answer
	for range maxInterim + 1 {
		var err error
		x.scratch, err = appendBlock(x.scratch[:0], up.in)
		if err != nil {
			return err
		}
		if err := a.parse(string(x.scratch), x.method); err != nil {
			return err
		}
		switch {
		case a.status >= 200:
			return x.relayFinal(up)
		case a.status == http.StatusSwitchingProtocols:
			return x.relayUpgrade()
		case a.status == http.StatusContinue && x.sentContinue:
			// The client already has a 100 Continue from handleExpect.
		case x.isHTTP11: // HTTP/1.0 has no interim answers (RFC 9110 §15.2)
			x.writeAnswerFields()
			_, _ = x.out.WriteString("\r\n")
		}
	}
	return fmt.Errorf("more than %d interim answers", maxInterim)
}

// relayUpgrade passes on a 101 answer, but only one that accepts the client's request for a WebSocket.
func (x *exchange) relayUpgrade() error {
	if !x.isWebSocket || !x.answer.upgradesToWebSocket() {
		return errors.New("switched to a protocol that was not asked for")
	}
	x.status = http.StatusSwitchingProtocols
	_, err := x.out.Write(x.scratch)
	return err
}

// relayFinal passes on the head and the body of the final answer.
func (x *exchange) relayFinal(up *upstreamConn) error {
	a := &x.answer
	// The client can tell the end of such a body only by the end of the connection.
	closeDelimited := a.length == undeclared || (a.length == chunked && !x.isHTTP11)
	x.closing = x.closing || closeDelimited
	x.writeAnswerFields()
	x.endHead(a.status)
	if a.length >= 0 {
		return copyCounted(x.out, up.in, int64(a.length))
	}

	if !x.isDelivery {
		defer x.server.endAtShutdown(up)()
	}
	var err error
	if a.length == chunked {
		err = copyChunked(x.out, up.in, x.isHTTP11)
	} else {
		err = copyToEnd(x.out, up.in)
	}
	if err != nil && closeDelimited {
		x.client.abort()
	}
	return err
}

// writeAnswerFields writes the status line and the end-to-end fields.
func (x *exchange) writeAnswerFields() {
	a := &x.answer
	_, _ = x.out.WriteString("HTTP/1.1 ") // out keeps its error for the next flush
	_, _ = x.out.WriteString(a.statusLine)
	for _, f := range a.fields {
		var passes bool
		switch f.kind {
		case fieldContentLength:
			passes = true
		case fieldTransferEncoding:
			passes = x.isHTTP11
		case fieldConnection, fieldKeepAlive:
		case fieldUpgrade:
			passes = a.status == http.StatusUpgradeRequired // RFC 9110 §15.5.22
		default:
			passes = !a.hasConnectionOption(f.name)
		}
		if passes {
			_, _ = x.out.WriteString(f.line)
		}
	}
}
