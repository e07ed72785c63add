//go:build linux

package e2e

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"
)

// onTheWire renders a request as a client would send it.
func onTheWire(req *http.Request) string {
	var b bytes.Buffer
	must(0, req.Write(&b))
	return b.String()
}

func (w *world) dialGate() *net.TCPConn {
	conn := must(net.Dial("tcp", strings.TrimPrefix(w.url, "http://"))).(*net.TCPConn)
	w.t.Cleanup(func() { conn.Close() })
	must(0, conn.SetDeadline(time.Now().Add(patience)))
	return conn
}

// statusesUntilClose reads answers until the connection ends.
func statusesUntilClose(conn net.Conn) (statuses []int) {
	for in := bufio.NewReader(conn); ; {
		resp, err := http.ReadResponse(in, nil)
		if err != nil {
			return statuses
		}
		_, _ = io.Copy(io.Discard, resp.Body)
		resp.Body.Close()
		statuses = append(statuses, resp.StatusCode)
	}
}

func TestFramingCarriesNoDeliveryPastInspection(t *testing.T) {
	t.Parallel()
	w := startWorld(t, spamRule)
	alice := w.actor("alice@a.test")
	signed := func(text string) string { return onTheWire(w.request(alice, "/inbox", post(alice, text).Bytes())) }
	hidden, clean := signed(spam), signed("hello")
	head := func(line, fields string) string {
		return line + " HTTP/1.1\r\nHost: " + ownDomain + "\r\n" + fields + "\r\n\r\n"
	}
	last, lastChunk := head("GET /last", "Connection: close"), "0\r\n\r\n"
	length := func(body string) string { return fmt.Sprint("Content-Length: ", len(body)) }
	chunk := func(body string) string { return fmt.Sprintf("%x\r\n%s\r\n", len(body), body) }
	hiddenHead, hiddenBody, _ := strings.Cut(hidden, "\r\n\r\n")

	for _, tt := range []struct {
		name, sent string
		answers    []int
		arrivals   int
	}{
		{"a length that covers more than the chunks",
			head("POST /x", length(lastChunk+hidden)+"\r\nTransfer-Encoding: chunked") + lastChunk + hidden, []int{400}, 0},
		{"chunks that cover more than the length",
			head("POST /x", "Transfer-Encoding: chunked\r\nContent-Length: 5") + chunk(hidden) + lastChunk, []int{400}, 0},
		{"both on the delivery itself", hiddenHead + "\r\nTransfer-Encoding: chunked\r\n\r\n" + chunk(hiddenBody) + lastChunk,
			[]int{400}, 0},
		{"two lengths", head("POST /x", "Content-Length: 0\r\n"+length(hidden)) + hidden, []int{400}, 0},
		{"a coding with a space before its colon",
			head("POST /x", length(lastChunk+hidden)+"\r\nTransfer-Encoding : chunked") + lastChunk + hidden, []int{400}, 0},
		{"a coding after a bare LF", head("POST /x", length(lastChunk+hidden)+"\r\nX: y\nTransfer-Encoding: chunked") +
			lastChunk + hidden, []int{400}, 0},
		{"a delivery in chunks", strings.Replace(hiddenHead, length(hiddenBody), "Transfer-Encoding: chunked", 1) +
			"\r\n\r\n" + chunk(hiddenBody) + lastChunk, []int{202, 200}, 1},
		{"pipelined among clean ones", clean + hidden + clean + hidden, []int{200, 202, 200, 202, 200}, 3},
		{"pipelined behind other traffic", head("GET /x", "Accept: */*") + hidden +
			head("POST /x", "Content-Length: 1") + "a" + hidden, []int{200, 202, 200, 202, 200}, 3},
		{"as the body of a GET", head("GET /x", length(hidden)) + hidden, []int{200, 200}, 2},
		{"with its length named as hop-by-hop",
			head("POST /x", "Connection: Content-Length\r\n"+length(hidden)) + hidden, []int{200, 200}, 2},
		{"after a refused WebSocket", head("GET /x", "Connection: Upgrade\r\nUpgrade: websocket") + hidden, []int{200, 202, 200}, 2},
		{"after an offer of h2c", head("GET /x",
			"Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABk") + hidden, []int{200, 202, 200}, 2},
		{"as an Upgrade itself", hiddenHead + "\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n" + hiddenBody, []int{202, 200}, 1},
		{"after CONNECT", head("CONNECT "+ownDomain+":80", "Accept: */*") + hidden, []int{405}, 0},
	} {
		before, conn := len(w.upstream.Arrivals()), w.dialGate()
		must(io.WriteString(conn, tt.sent+last))
		answers, arrivals := statusesUntilClose(conn), w.upstream.Arrivals()[before:]
		if !slices.Equal(answers, tt.answers) || len(arrivals) != tt.arrivals {
			t.Errorf("%s: answered %v with %d arrivals, want %v with %d", tt.name, answers, len(arrivals), tt.answers, tt.arrivals)
		}
		for _, a := range arrivals {
			if a.Target == "/inbox" && bytes.Contains(a.Body, []byte("blogspam")) || a.Header.Get("Upgrade") == "h2c" {
				t.Errorf("%s: %s %s arrived with %v", tt.name, a.Method, a.Target, a.Header)
			}
		}
	}
}
