package proxy

import (
	"bufio"
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
)

// hog keeps its core over a "heavy" delivery until a "light" one has been admitted.
type hog struct{ relieved atomic.Bool }

func (h *hog) Admit(_ context.Context, r *Request) Answer {
	if string(r.Body) == "light" {
		h.relieved.Store(true)
	}
	for busy := string(r.Body) == "heavy"; busy; {
		busy = !h.relieved.Load()
	}
	return Answer{}
}

func (*hog) Document(string, string) (string, []byte, bool) { return "", nil, false }
func (*hog) Answered(int, bool, error)                      {}

// The proxy is a process of its own, as any system call of the test's would wake its scheduler.
func TestACostlyDeliveryAfterAQuietMomentHoldsUpNoOther(t *testing.T) {
	const variable = "FEDIGATE_TEST_HOG_UPSTREAM"
	if upstream := os.Getenv(variable); upstream != "" {
		ln, listenErr := Listen("127.0.0.1:0")
		s, err := New(Options{Upstream: upstream, Gate: new(hog)})
		if listenErr != nil || err != nil {
			t.Fatal(listenErr, err)
		}
		s.http.MaxIdleWorkerDuration = time.Hour // its timer would wake the scheduler too
		fmt.Println(ln.Addr())
		t.Fatal(s.Serve(ln))
	}
	upstream := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer upstream.Close()
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), variable+"="+upstream.URL, "GOMAXPROCS=1")
	out, err := child.StdoutPipe()
	if err != nil || child.Start() != nil {
		t.Fatal("cannot start the proxy", err)
	}
	t.Cleanup(func() { _ = child.Wait() }) // killed with the context
	address, _ := bufio.NewReader(out).ReadString('\n')

	var senders errgroup.Group
	for turn, body := range []string{"heavy", "light"} {
		// Left alone, the scheduler would sleep until the connections' deadlines.
		client := &http.Client{Transport: &http.Transport{}, Timeout: 20 * time.Second}
		send := func(body string) error {
			resp, err := client.Post("http://"+strings.TrimSpace(address)+"/inbox", "application/activity+json", strings.NewReader(body))
			if err == nil {
				err = resp.Body.Close()
			}
			return err
		}
		if err := send("opens the connection"); err != nil {
			t.Fatal(err)
		}
		senders.Go(func() error {
			time.Sleep(time.Duration(turn+2) * 100 * time.Millisecond)
			return send(body)
		})
	}
	if err := senders.Wait(); err != nil {
		t.Error(err)
	}
}
