//go:build interop

package e2e

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
)

func TestNginxUsesTheBackupOnlyWhileTheGateIsDown(t *testing.T) {
	eachLayout(t, func(t *testing.T, layout string) {
		s := startSite(t, siteOptions{layout: layout, policy: spamRule})
		alice := s.actor("alice@remote.test")
		for _, sig := range []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL} {
			s.deliver(alice, "/inbox", "hello", forwarded, viaGate) // leaves nginx an idle connection
			s.signal(sig)
			for range 3 {
				s.deliver(alice, "/%69nbox", "hello", forwarded, direct)
			}
			s.do(s.request(http.MethodPost, "/api/v1/statuses", []byte("a=b")))
			s.arrived("/api/v1/statuses", direct)

			s.start()
			s.deliver(alice, "/inbox", spam, dropped)
		}
	})
}

// A connection that is still in the listen queue when the gate stops is reset.
// nginx then answers 502, which every sender repeats. Nothing else may go wrong.
func TestNginxLosesNothingOverARestart(t *testing.T) {
	t.Parallel()
	s := startSite(t, siteOptions{layout: misskey})
	alice := s.actor("alice@remote.test")
	var accepted, repeated atomic.Int64
	var finished atomic.Bool
	var senders sync.WaitGroup
	defer senders.Wait()
	defer finished.Store(true)
	for range 4 {
		senders.Go(func() {
			for !finished.Load() {
				resp, err := s.client.Do(s.delivery(alice, "/inbox", post(alice, "hello").Bytes()))
				if err != nil {
					t.Error(err)
					return
				}
				resp.Body.Close()
				switch resp.StatusCode {
				case forwarded:
					accepted.Add(1)
				case http.StatusBadGateway:
					repeated.Add(1)
				default:
					t.Errorf("a delivery got %d", resp.StatusCode)
				}
			}
		})
	}
	flow := func() {
		goal := accepted.Load() + 30
		eventually(t, "more deliveries", func() bool { return accepted.Load() >= goal })
	}
	for _, step := range []func(){s.stop, s.start} {
		flow()
		step()
	}
	flow()
	finished.Store(true)
	senders.Wait()

	bodies := map[string]bool{}
	visits := s.app.take()
	for _, v := range visits {
		bodies[string(v.Body)] = true
	}
	if want := int(accepted.Load()); len(visits) != want || len(bodies) != want {
		t.Errorf("%d deliveries were accepted, and %d arrived, %d of them distinct", want, len(visits), len(bodies))
	}
	t.Logf("%d accepted, %d to be repeated", accepted.Load(), repeated.Load())
}

// carelessHTTP would take any chance to try the backup, so the snippets have to
// override it. It also lets more header through than the gate takes.
const carelessHTTP = `
	proxy_next_upstream error timeout invalid_header http_502 http_503 http_504 http_429 non_idempotent;
	proxy_read_timeout 3s;
	large_client_header_buffers 8 64k;
`

const mishapPolicy = `
[signatures]
unverifiable = "retry"

[[rule]]
name      = "flood"
when.text = 'flood'
then      = ["defer"]
` + spamRule

// A requestFault is a way for a request to go wrong while the gate is up.
type requestFault struct {
	name string
	// status is what the sender gets.
	status int
	cause  func(s *site) int
}

func requestFaults() []requestFault {
	send := func(s *site, handle, target, text string) int {
		sender := s.actor(handle)
		return s.do(s.delivery(sender, target, post(sender, text).Bytes())).status
	}
	return []requestFault{
		{"the gate defers", 429, func(s *site) int { return send(s, "bob@busy.test", "/inbox", "flood") }},
		{"the key server fails", 503, func(s *site) int {
			sender := s.actor("bob@broken.test")
			s.remote.Handle(sender.ID, failing(500))
			return s.do(s.delivery(sender, "/inbox", post(sender, spam).Bytes())).status
		}},
		{"the server hangs up", 502, func(s *site) int {
			s.app.handle("/u/abort/inbox", func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
			return send(s, "bob@abort.test", "/u/abort/inbox", "hello")
		}},
		{"the answer's header is too large for nginx", 502, func(s *site) int {
			s.app.handle("/u/long/inbox", func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Link", strings.Repeat("x", 70<<10))
			})
			return send(s, "bob@long.test", "/u/long/inbox", "hello")
		}},
		{"the request's header is too large for the gate", 431, func(s *site) int {
			sender := s.actor("bob@wide.test")
			req := s.delivery(sender, "/inbox", post(sender, spam).Bytes())
			req.Header["Padding"] = slices.Repeat([]string{strings.Repeat("x", 30<<10)}, 4)
			return s.do(req).status
		}},
		{"the body is too large for the gate", 413, func(s *site) int {
			return send(s, "bob@large.test", "/inbox", spam+strings.Repeat(" ", 2<<20))
		}},
		{"the body stalls and breaks off", 400, func(s *site) int {
			conn := must(net.Dial("tcp", s.front))
			defer conn.Close()
			must(fmt.Fprintf(conn, "POST /inbox HTTP/1.1\r\nHost: %s\r\nTransfer-Encoding: chunked\r\n\r\n1\r\n{\r\n", ownDomain))
			s.deliver(s.actor("bob@meanwhile.test"), "/inbox", spam, dropped)
			must(fmt.Fprint(conn, "no chunk\r\n"))
			return must(strconv.Atoi(strings.Fields(readLine(s.t, bufio.NewReader(conn)))[1]))
		}},
		{"the key server outlasts nginx", 504, slowKeyServer},
	}
}

func slowKeyServer(s *site) int {
	sender := s.actor("bob@slow.test")
	defer s.stall(sender.ID, failing(500))()
	return s.do(s.delivery(sender, "/inbox", post(sender, spam).Bytes())).status
}

func TestNginxIsNotTalkedIntoTheBackup(t *testing.T) {
	eachLayout(t, func(t *testing.T, layout string) {
		s := startSite(t, siteOptions{layout: layout, policy: mishapPolicy, http: carelessHTTP})
		s.putFile("500.html", "come back later")
		alice := s.actor("alice@remote.test")
		for _, m := range requestFaults() {
			if got := m.cause(s); got != m.status {
				t.Errorf("%s: got %d, want %d", m.name, got, m.status)
			}
			for _, v := range s.app.take() {
				if v.door != viaGate || v.Method != http.MethodPost {
					t.Errorf("%s: %s %s arrived from %s", m.name, v.Method, v.Target, v.door)
				}
			}
			s.deliver(alice, "/inbox", spam, dropped)
		}
	})
}

// These show that the test above can fail, and that the snippets' warnings are true.
func TestNginxWithoutTheSafeguardsIsBypassed(t *testing.T) {
	t.Parallel()
	t.Run("without max_fails=0 a slow request marks the gate dead", func(t *testing.T) {
		t.Parallel()
		s := startSite(t, siteOptions{
			layout: misskey, policy: mishapPolicy, http: carelessHTTP, edit: strings.NewReplacer(" max_fails=0", ""),
		})
		slowKeyServer(s)
		s.deliver(s.actor("alice@remote.test"), "/inbox", spam, forwarded, direct)
	})
	t.Run("with non_idempotent a delivery is sent again", func(t *testing.T) {
		t.Parallel()
		s := startSite(t, siteOptions{
			layout: misskey, policy: mishapPolicy, http: carelessHTTP, edit: strings.NewReplacer("proxy_next_upstream error;", ""),
		})
		s.deliver(s.actor("alice@remote.test"), "/inbox", "flood", forwarded, direct)
	})
}
