package proxy

import (
	"bufio"
	"bytes"
	"io"
	"net/http"
	"net/http/httputil"
	"net/netip"
	"slices"
	"strings"
	"testing"
)

func TestClientAddress(t *testing.T) {
	t.Parallel()
	trusted := trustedProxies{netip.MustParsePrefix("10.0.0.0/8")}
	tests := []struct {
		name   string
		fields []string
		want   string
	}{
		{"no field gives the peer", nil, "10.0.0.1"},
		{"forged entries on the left are ignored", []string{"192.0.2.1, 192.0.2.2"}, "192.0.2.2"},
		{"trusted hops are passed", []string{"192.0.2.1,192.0.2.2 , 10.0.0.2"}, "192.0.2.2"},
		{"fields are one list", []string{"192.0.2.1", "192.0.2.2", "10.0.0.2"}, "192.0.2.2"},
		{"all trusted gives the furthest", []string{"10.0.0.3, 10.0.0.2"}, "10.0.0.3"},
		{"nothing beyond a broken entry counts", []string{"192.0.2.1, unknown, 10.0.0.2"}, "10.0.0.2"},
		{"empty field", []string{""}, "10.0.0.1"},
		{"port", []string{"[2001:db8::1]:443"}, "2001:db8::1"},
		{"mapped IPv4", []string{"192.0.2.1, ::ffff:10.0.0.2"}, "192.0.2.1"},
	}
	for _, tt := range tests {
		if got := trusted.clientAddr(netip.MustParseAddr("10.0.0.1"), tt.fields); got.String() != tt.want {
			t.Errorf("%s: got %s, want %s", tt.name, got, tt.want)
		}
	}
}

func FuzzClientAddress(f *testing.F) {
	f.Add("10.0.0.2, [::1]:1,,")
	trusted, client := trustedProxies{netip.MustParsePrefix("10.0.0.0/8")}, netip.MustParseAddr("192.0.2.1")
	f.Fuzz(func(t *testing.T, forged string) {
		if got := trusted.clientAddr(netip.Addr{}, []string{forged + ", 192.0.2.1, 10.0.0.2"}); got != client {
			t.Errorf("a forged entry made the client %s", got)
		}
		if got := trusted.clientAddr(client, []string{forged}); !got.IsValid() || got.Zone() != "" || got.Is4In6() {
			t.Errorf("got the address %s", got)
		}
	})
}

// A head that both we and net/http accept has the same status, fields and length.
func FuzzAnswerHead(f *testing.F) {
	for _, head := range []string{accepted, switched, events, "HTTP/1.0 200\r\nx-a: 1\r\nX-A:\t2 \r\n\r\n", "\n"} {
		f.Add(head)
	}
	f.Fuzz(func(t *testing.T, input string) {
		head, err := appendBlock(nil, bufio.NewReader(strings.NewReader(input)))
		var a answerHead
		if err != nil || a.parse(string(head), "GET") != nil {
			return
		}
		resp, err := http.ReadResponse(bufio.NewReader(bytes.NewReader(head)), nil)
		if err != nil {
			return
		}
		defer resp.Body.Close()
		if resp.StatusCode != a.status || (a.length > 0 && resp.ContentLength != int64(a.length)) {
			t.Errorf("got status %d and length %d, want %d and %d", a.status, a.length, resp.StatusCode, resp.ContentLength)
		}
		for name, want := range resp.Header {
			// net/http merges lengths, and derives Cache-Control from Pragma.
			if got := a.Values(name); name != "Content-Length" && name != "Cache-Control" && !slices.Equal(got, want) {
				t.Errorf("%s: got %q, want %q", name, got, want)
			}
		}
	})
}

// Accepted chunks are copied exactly, and hold the data that net/http finds.
func FuzzCopyChunked(f *testing.F) {
	for _, body := range []string{event + "0\r\n\r\nnext", "1;a=b\r\nx\r\n00\r\nX: y\r\n\r\n", "1\r\nxx\r\n", "-1\r\n", "1\nx\n"} {
		f.Add(body)
	}
	run := func(input string, framed bool) (string, error) {
		var copied strings.Builder
		out := bufio.NewWriter(&copied)
		err := copyChunked(out, bufio.NewReaderSize(strings.NewReader(input), 16), framed)
		_ = out.Flush()
		return copied.String(), err
	}
	f.Fuzz(func(t *testing.T, input string) {
		framed, err := run(input, true)
		if !strings.HasPrefix(input, framed) {
			t.Fatalf("copied %q", framed)
		}
		if err != nil {
			return
		}
		data, err := run(framed, false)
		want, wantErr := io.ReadAll(httputil.NewChunkedReader(strings.NewReader(input)))
		if err != nil || (wantErr == nil && data != string(want)) {
			t.Errorf("got %q, %v; want %q", data, err, want)
		}
	})
}
