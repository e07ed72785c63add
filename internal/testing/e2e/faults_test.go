//go:build linux

package e2e

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"

	"fedigate/internal/testing/testkit"
)

// noAnswer is the status of a request whose connection broke.
const noAnswer = 0

// statusOf sends a request and returns its status, or noAnswer. Any goroutine may call it.
func (w *world) statusOf(req *http.Request) int {
	resp, err := w.client.Do(req)
	if err != nil {
		return noAnswer
	}
	defer resp.Body.Close()
	if _, err := io.Copy(io.Discard, resp.Body); err != nil {
		return noAnswer
	}
	return resp.StatusCode
}

func (w *world) submit(signer *actor, activity doc) int {
	return w.statusOf(w.request(signer, "/inbox", activity.Bytes()))
}

// statusCounts counts the answers of each status.
type statusCounts map[int]int

// sendInParallel calls send n times, from so many goroutines at once.
func sendInParallel(n, atOnce int, send func(i int) int) statusCounts {
	var next atomic.Int64
	var mu sync.Mutex
	var senders sync.WaitGroup
	counts := statusCounts{}
	for range atOnce {
		senders.Go(func() {
			for i := int(next.Add(1)) - 1; i < n; i = int(next.Add(1)) - 1 {
				status := send(i)
				mu.Lock()
				counts[status]++
				mu.Unlock()
			}
		})
	}
	senders.Wait()
	return counts
}

func (c statusCounts) expectOnly(t testing.TB, n int, statuses ...int) {
	t.Helper()
	for _, status := range statuses {
		n -= c[status]
	}
	if n != 0 {
		t.Errorf("the answers were %v, want only %v", c, statuses)
	}
}

// expectHonestServed shows that a new sender's key is fetched and checked, and that
// its deliveries are judged. The policy must have spamRule.
func (w *world) expectHonestServed(host string) {
	w.t.Helper()
	sender := w.actor("honest@" + host)
	clean := post(sender, "hello")
	got := []int{w.submit(sender, clean), w.submit(sender, post(sender, spam))}
	if got[0] != forwarded || got[1] != dropped || !w.upstream.Has(clean.Bytes()) {
		w.t.Errorf("an honest sender got %v", got)
	}
	if log := w.decisions("--host", host); len(log) != 1 || !log[0].Verified {
		w.t.Errorf("its spam is logged as %+v", log)
	}
}

// limit sets a resource limit of the running gate.
func (g *gate) limit(resource int, to uint64) {
	g.t.Helper()
	var limit unix.Rlimit
	must(0, unix.Prlimit(g.cmd.Process.Pid, resource, nil, &limit))
	limit.Cur = min(to, limit.Max)
	must(0, unix.Prlimit(g.cmd.Process.Pid, resource, &limit, nil))
}

// capMemory fails the test if the gate holds more memory than that. Soon after, the
// kernel refuses it more, which ends it.
func (g *gate) capMemory(mebibytes int) {
	const untouched = 256          // MiB that the heap and the threads' stacks map, and never use
	if testkit.HasRaceDetector() { // the detector maps many times as much
		return
	}
	g.limit(unix.RLIMIT_DATA, uint64(mebibytes+untouched)<<20)
	g.t.Cleanup(func() {
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", g.cmd.Process.Pid))
		m := regexp.MustCompile(`(?s)VmHWM:\s*(\d+) kB.*VmData:\s*(\d+) kB`).FindStringSubmatch(string(status))
		if m == nil {
			g.t.Errorf("the gate did not survive a cap of %d MiB", mebibytes)
			return
		}
		held, mapped := must(strconv.Atoi(m[1]))>>10, must(strconv.Atoi(m[2]))>>10
		g.t.Logf("%s: the gate held %d MiB at most, and mapped %d", g.t.Name(), held, mapped)
		if held > mebibytes {
			g.t.Errorf("that is over its cap of %d", mebibytes)
		}
	})
}

// requestCounter counts the requests to a hostile host: those under way, the most at once, and all.
type requestCounter struct {
	mu               sync.Mutex
	now, most, total int
}

func (g *requestCounter) wrap(h http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		g.mu.Lock()
		g.now++
		g.total++
		g.most = max(g.most, g.now)
		g.mu.Unlock()
		defer func() {
			g.mu.Lock()
			defer g.mu.Unlock()
			g.now--
		}()
		h(w, r)
	}
}

func (g *requestCounter) read() (most, total int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.most, g.total
}
