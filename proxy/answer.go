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

// An answerHead is the head of an answer from the upstream.
type answerHead struct {
	header
	statusLine string // from the status code on, with its CRLF
	status     int
	length     bodyLength
	keepAlive  bool
}

// parse reads the head of an answer to a request by method.
func (a *answerHead) parse(head, method string) error {
	line := head[:strings.IndexByte(head, '\n')+1]
	version, rest, _ := strings.Cut(line, " ")
	text, ended := strings.CutSuffix(rest, "\r\n")
	code, _, _ := strings.Cut(text, " ")
	status, err := strconv.Atoi(code)
	if (version != "HTTP/1.1" && version != "HTTP/1.0") || !ended || strings.Contains(text, "\r") ||
		err != nil || len(code) != 3 || status < 100 {
		return fmt.Errorf("invalid status line %.40q", line)
	}
	a.statusLine, a.status = rest, status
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
	a.keepAlive = a.length != undeclared && !a.hasOption("close") && (version == "HTTP/1.1" || a.hasOption("keep-alive"))
	return nil
}

// appendLine appends a line with its LF, as long as b stays within maxHead.
func appendLine(b []byte, in *bufio.Reader) ([]byte, error) {
	for {
		part, err := in.ReadSlice('\n')
		b = append(b, part...)
		if len(b) > maxHead {
			return b, fmt.Errorf("the answer's header exceeds %d bytes", maxHead)
		}
		if !errors.Is(err, bufio.ErrBufferFull) {
			return b, unexpected(err)
		}
	}
}

// appendBlock appends lines up to and with the first empty one.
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

func unexpected(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

// relayAnswer passes on any interim answers and then the final one.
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
		case a.status == http.StatusContinue && x.continued:
			// Once is enough.
		case x.http11: // RFC 9110 §15.2
			x.writeAnswerFields()
			_, _ = x.out.WriteString("\r\n")
		}
	}
	return fmt.Errorf("more than %d interim answers", maxInterim)
}

func (x *exchange) relayUpgrade() error {
	if !x.websocket || !x.answer.upgradesToWebSocket() {
		return errors.New("switched to a protocol that was not asked for")
	}
	x.status = http.StatusSwitchingProtocols
	_, err := x.out.Write(x.scratch)
	return err
}

func (x *exchange) relayFinal(up *upstreamConn) error {
	a := &x.answer
	closeDelimited := a.length == undeclared || (a.length == chunked && !x.http11)
	x.closing = x.closing || closeDelimited
	x.writeAnswerFields()
	x.endHead(a.status)
	if a.length >= 0 {
		return copyCounted(x.out, up.in, int64(a.length))
	}

	if !x.delivery {
		defer x.server.endAtShutdown(up)()
	}
	var err error
	if a.length == chunked {
		err = copyChunked(x.out, up.in, x.http11)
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
			passes = x.http11
		case fieldConnection, fieldKeepAlive:
		case fieldUpgrade:
			passes = a.status == http.StatusUpgradeRequired // RFC 9110 §15.5.22
		default:
			passes = !a.hasOption(f.name)
		}
		if passes {
			_, _ = x.out.WriteString(f.line)
		}
	}
}
