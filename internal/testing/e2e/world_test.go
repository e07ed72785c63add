package e2e

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"fedigate/internal/app/standin"
	"fedigate/internal/record/journal"
	"fedigate/internal/store/control"
)

type (
	doc   = standin.Doc
	actor = standin.Actor
)

const (
	ownDomain = "home.test"
	// forwarded is the stand-in upstream's answer, which the gate never gives.
	forwarded = http.StatusOK
	dropped   = http.StatusAccepted

	spamRule = `
[[rule]]
name      = "spam-site"
when.text = 'blogspam\.example'
then      = ["drop"]
reason    = "Spam"
`
	spam = "see https://blogspam.example/offer"
)

// world is a gate with a stand-in upstream, and every remote host routed to loopback.
type world struct {
	*gate
	remote   *standin.Remote
	upstream *standin.Upstream
	client   *http.Client
	// admin is the path of the admin listener's socket.
	admin string
	// config is what configure was last given.
	config string
}

// newWorld writes a config without starting the gate.
func newWorld(t testing.TB, config string) *world {
	w := &world{remote: must(standin.NewRemote(time.Now)), upstream: must(standin.NewUpstream())}
	t.Cleanup(w.remote.Close)
	t.Cleanup(w.upstream.Close)
	sockets := must(os.MkdirTemp("", "fg")) // t.TempDir can be too long for a socket
	t.Cleanup(func() { os.RemoveAll(sockets) })
	w.gate, w.admin = newGate(t), filepath.Join(sockets, "admin.sock")
	w.client = &http.Client{Timeout: patience, Transport: &http.Transport{DisableCompression: true}}
	t.Cleanup(w.client.CloseIdleConnections)
	w.configure(config)
	return w
}

// startWorld starts a gate. Keys before config's first table belong to [server].
func startWorld(t testing.TB, config string) *world {
	w := newWorld(t, config)
	w.start()
	return w
}

// start starts the gate. If it has no data yet, it gets the key that all tests share.
func (w *world) start() {
	w.t.Helper()
	data := filepath.Join(w.dir, "data")
	_, err := os.Lstat(data)
	usesDefaultStore := !strings.Contains(w.config, "data_dir") && !strings.Contains(w.config, "redis")
	if errors.Is(err, fs.ErrNotExist) && usesDefaultStore && dataWithKey != "" {
		copyPrivately(dataWithKey, data)
	}
	w.gate.start()
}

// copyPrivately copies a folder so that, as with the gate's own, only its owner can enter it.
func copyPrivately(from, to string) {
	must(0, os.MkdirAll(control.StoreDir(to), 0o700))
	must(0, os.CopyFS(to, os.DirFS(from)))
}

// longBudget is server.budget unless a test sets its own. No look-up is late by chance with it.
const longBudget = "budget = \"30s\"\n"

// configure writes config.toml. Keys before config's first table belong to [server].
func (w *world) configure(config string) {
	const start = `admin.listen = "unix:%s"
fetch.connect_to = { "*" = %q }
[server]
listen = "127.0.0.1:0"
upstream = %q
domain = %q
`
	w.config = config
	if !strings.Contains(config, "budget") {
		config = longBudget + config
	}
	w.write("config.toml", fmt.Sprintf(start, w.admin, w.remote.URL, w.upstream.URL, ownDomain)+config)
}

// shortenBudget reloads the gate with a budget that a stalled look-up soon uses up. On a busy
// machine any other look-up could use it up too, so first do what must not be late: see cacheKey.
func (w *world) shortenBudget() {
	w.t.Helper()
	w.configure("budget = \"100ms\"\n" + w.config)
	contains(w.t, w.reload(), "msg=reloaded")
}

// cacheKey has the gate fetch an actor's key, by delivering a harmless vote.
func (w *world) cacheKey(a *standin.Actor) {
	w.t.Helper()
	w.expect(forwarded, a, a.Activity("Like", "https://x.test/1"))
}

// actor publishes an account that is given as "name@host".
func (w *world) actor(handle string, more ...doc) *standin.Actor {
	name, host, _ := strings.Cut(handle, "@")
	all := doc{}
	for _, d := range more {
		all = all.With(d)
	}
	return w.remote.Actor(name, host, all)
}

func (w *world) group(handle string) *standin.Actor { return w.actor(handle, doc{"type": "Group"}) }

// post returns the Create activity of a new public post.
func post(a *standin.Actor, html string) doc { return a.Activity("Create", a.Note(html)) }

// request returns a signed delivery to a path of the gate.
func (w *world) request(signer *standin.Actor, target string, body []byte) *http.Request {
	return must(signer.Request(context.Background(), w.url+target, ownDomain, body))
}

// answer is a response that has been read.
type answer struct {
	status int
	header http.Header
	body   string
}

// do sends a request and reads the answer. Only the test's own goroutine should call it: see statusOf.
func (w *world) do(req *http.Request) answer {
	w.t.Helper()
	resp, err := w.client.Do(req)
	if err != nil {
		w.t.Fatal(err)
	}
	defer resp.Body.Close()
	return answer{resp.StatusCode, resp.Header, string(must(io.ReadAll(resp.Body)))}
}

// expect delivers an activity, and checks its status and whether it arrived.
func (w *world) expect(status int, signer *standin.Actor, activity doc) answer {
	w.t.Helper()
	body := activity.Bytes()
	return w.expectRequest(status, w.request(signer, "/inbox", body), body)
}

func (w *world) expectRequest(status int, req *http.Request, body []byte) answer {
	w.t.Helper()
	before := len(w.upstream.Arrivals())
	got := w.do(req)
	arrivals := w.upstream.Arrivals()[before:]
	arrived := len(arrivals) == 1 && string(arrivals[0].Body) == string(body)
	somethingElseArrived := !arrived && len(arrivals) > 0
	if got.status != status || arrived != (status == forwarded) || somethingElseArrived {
		w.t.Errorf("got %d with %d arrivals, want %d, for %.400s", got.status, len(arrivals), status, body)
	}
	return got
}

// decisions returns the log, newest first.
func (w *world) decisions(flags ...string) []journal.Record {
	w.t.Helper()
	var records []journal.Record
	w.query(&records, append([]string{"log", "--json"}, flags...)...)
	return records
}

func (w *world) lastDecision() journal.Record {
	w.t.Helper()
	records := w.decisions("-n", "1")
	if len(records) == 0 {
		w.t.Fatal("the log is empty")
	}
	return records[0]
}

func (w *world) adminClient() *http.Client { return &http.Client{Transport: w.adminTransport()} }

func (w *world) metrics() string {
	w.t.Helper()
	resp, err := w.adminClient().Get("http://fedigate/metrics")
	if err != nil {
		w.t.Fatal(err)
	}
	defer resp.Body.Close()
	return string(must(io.ReadAll(resp.Body)))
}

// stall makes a URL hang until the function that it returns is called, and then answer with h.
func (w *world) stall(url string, h http.HandlerFunc) (release func()) {
	ctx, release := context.WithCancel(w.t.Context())
	w.remote.Handle(url, func(rw http.ResponseWriter, r *http.Request) {
		<-ctx.Done()
		h(rw, r)
	})
	return release
}

// serveAt serves h on loopback until the test ends, and returns its URL. If another run of
// the tests has the port, it waits.
func serveAt(t testing.TB, address string, h http.Handler) string {
	t.Helper()
	server := &httptest.Server{Config: &http.Server{Handler: h}}
	eventually(t, address+" to be free", func() bool {
		var err error
		server.Listener, err = net.Listen("tcp", address)
		return err == nil
	})
	server.Start()
	t.Cleanup(server.Close)
	return server.URL
}

func failing(status int) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) }
}

func redirecting(url string) http.HandlerFunc {
	return http.RedirectHandler(url, http.StatusFound).ServeHTTP
}

// activityPage serves an ActivityPub document.
func activityPage(d doc) http.HandlerFunc {
	return standin.Page("application/activity+json", d.With(doc{"@context": "https://www.w3.org/ns/activitystreams"}).Bytes())
}
