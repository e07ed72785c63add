//go:build interop

package e2e

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	"fedigate/internal/app/standin"
	"fedigate/internal/testing/testkit"
)

// A door is the way by which a request reached the application.
type door string

const (
	viaGate door = "the gate"
	direct  door = "nginx, round the gate"
	sideApp door = "the UI or streaming server"
)

type visit struct {
	standin.Arrival
	door door
}

// application is the fediverse server, with a listener for each door.
type application struct {
	mu     sync.Mutex
	visits []visit
	pages  map[string]http.HandlerFunc
}

func (a *application) handle(path string, h http.HandlerFunc) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.pages[path] = h
}

// take returns the visits since the last call.
func (a *application) take() []visit {
	a.mu.Lock()
	defer a.mu.Unlock()
	visits := a.visits
	a.visits = nil
	return visits
}

// open returns the address of a new listener, as nginx writes it.
func (a *application) open(t testing.TB, d door, socket string) string {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body) // a part fails the comparison
		a.mu.Lock()
		a.visits = append(a.visits, visit{
			standin.Arrival{Method: r.Method, Target: r.RequestURI, Host: r.Host, Header: r.Header, Body: body}, d,
		})
		page := a.pages[r.URL.Path]
		a.mu.Unlock()
		if page != nil {
			page(w, r)
		}
	}))
	address := server.Listener.Addr().String()
	if socket != "" {
		server.Listener.Close()
		server.Listener, address = must(net.Listen("unix", socket)), "unix:"+socket
		if err := os.Chmod(socket, 0o666); err != nil {
			t.Fatal(err)
		}
	}
	server.Start()
	t.Cleanup(server.Close)
	return address
}

// The layouts are the files in deploy/nginx.
const (
	lemmy     = "lemmy"
	mastodon  = "mastodon"
	misskey   = "misskey"
	inboxOnly = "inbox-only"
)

func eachLayout(t *testing.T, test func(t *testing.T, layout string)) {
	t.Parallel()
	for _, layout := range []string{lemmy, mastodon, misskey, inboxOnly} {
		t.Run(layout, func(t *testing.T) {
			t.Parallel()
			test(t, layout)
		})
	}
}

type siteOptions struct {
	layout string
	// policy is the gate's config, as for startWorld.
	policy string
	// http holds directives for nginx's http block, and edit changes the snippet.
	http string
	edit *strings.Replacer
	// sockets puts Unix sockets on both sides of the gate.
	sockets bool
	// upstream replaces the application behind the gate.
	upstream string
	// routes holds more entries for fetch.connect_to, each followed by a comma.
	routes string
}

// site is nginx in front of a world's gate.
type site struct {
	*world
	siteOptions
	app *application
	// front is the address of nginx, and files its folder.
	front, files string
}

func startSite(t testing.TB, o siteOptions) *site {
	s := &site{world: newWorld(t, o.policy), siteOptions: o, app: &application{pages: map[string]http.HandlerFunc{}}}
	// Not t.TempDir: under root, nginx's worker is another user.
	s.files = must(os.MkdirTemp("", "fg"))
	t.Cleanup(func() { os.RemoveAll(s.files) })
	if err := os.Chmod(s.files, 0o755); err != nil {
		t.Fatal(err)
	}
	s.startNginx(s.snippet(s.startGate()))
	return s
}

// startGate returns the gate's address, which it keeps over a restart.
func (s *site) startGate() string {
	// Not 127.0.0.1, where another test might get the port while the gate is down.
	listen, upstream := "127.0.0.2:0", s.siteOptions.upstream
	if s.sockets {
		listen, upstream = "unix:"+filepath.Join(s.files, "gate.sock"), s.app.open(s.t, viaGate, filepath.Join(s.files, "app.sock"))
	} else if upstream == "" {
		upstream = "http://" + s.app.open(s.t, viaGate, "")
	}
	s.editConfig(strconv.Quote(s.world.upstream.URL), strconv.Quote(upstream))
	s.editConfig(`"127.0.0.1:0"`, strconv.Quote(listen))
	s.editConfig("connect_to = {", "connect_to = {"+s.routes)
	s.start()
	if s.sockets {
		return listen
	}
	address := regexp.MustCompile(`msg=listening address=(\S+)`).FindStringSubmatch(s.log.String())[1]
	s.editConfig(listen, address)
	return address
}

func (s *site) editConfig(from, to string) {
	config := string(must(os.ReadFile(filepath.Join(s.dir, "config.toml"))))
	if !strings.Contains(config, from) {
		s.t.Fatalf("no %s in:\n%s", from, config)
	}
	s.write("config.toml", strings.Replace(config, from, to, 1))
}

// snippet returns the shipped file with the test's addresses and folders, and no TLS.
func (s *site) snippet(gate string) string {
	deploy := filepath.Join(testkit.Root(s.t), "deploy", "nginx")
	var text string
	if s.layout == inboxOnly {
		text = string(must(os.ReadFile(filepath.Join(deploy, inboxOnly, "http.conf")))) +
			fmt.Sprintf(plainSite, filepath.Join(deploy, inboxOnly, "server.conf"))
	} else {
		text = string(must(os.ReadFile(filepath.Join(deploy, s.layout+".conf"))))
	}
	if s.edit != nil {
		text = s.edit.Replace(text)
	}
	server, side := s.app.open(s.t, direct, ""), s.app.open(s.t, sideApp, "")
	addresses := map[string]string{
		"127.0.0.1:8480": gate, "127.0.0.1:3000": server, "127.0.0.1:4000": side,
		"fedigate:8480": gate, "lemmy:8536": server, "lemmy-ui:1234": side,
	}
	text = regexp.MustCompile(`(?m)^\s*(#|ssl_|listen \[::\]).*`).ReplaceAllString(text, "")
	text = regexp.MustCompile(`[a-z0-9.-]+:\d{4}\b`).ReplaceAllStringFunc(text, func(address string) string {
		if addresses[address] == "" {
			s.t.Fatalf("the test has no server to put in the place of %s", address)
		}
		return addresses[address]
	})
	return strings.NewReplacer("/var/cache/nginx", s.files, "/home/mastodon/live/public", s.files).Replace(text)
}

// plainSite is an admin's own server block, with the inbox-only file included.
const plainSite = `
server {
    listen 80;
    client_max_body_size 80m;
    error_page 502 504 /unavailable;
    proxy_http_version 1.1;
    proxy_set_header Host $host;
    proxy_set_header Upgrade $http_upgrade;
    proxy_set_header Connection upgrade;
    location / { proxy_pass http://127.0.0.1:3000; }
    location ^~ /api/ { proxy_pass http://127.0.0.1:3000; }
    location /admin { deny all; }
    location = /unavailable { return 200 "come back later"; }
    include %q;
}
`

const nginxMain = `
daemon off;
pid nginx.pid;
events {}
http {
    access_log off;
    client_body_temp_path body;
    proxy_temp_path proxy;
    fastcgi_temp_path fastcgi;
    scgi_temp_path scgi;
    uwsgi_temp_path uwsgi;
    %s
    include site.conf;
}
`

func nginxProgram(t testing.TB) string {
	program, err := exec.LookPath("nginx")
	if err != nil {
		program, err = exec.LookPath("/usr/sbin/nginx")
		if err != nil {
			t.Fatal("nginx is not installed")
		}
	}
	return program
}

func (s *site) startNginx(snippet string) {
	// nginx inherits its listener, as in a binary upgrade, so no port has to be guessed.
	listener := must(net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	defer listener.Close()
	inherited := must(listener.File())
	defer inherited.Close()
	s.front = listener.Addr().String()

	s.putFile("site.conf", regexp.MustCompile(`(?m)^\s*listen .*;`).ReplaceAllString(snippet, "listen "+s.front+";"))
	s.putFile("nginx.conf", fmt.Sprintf(nginxMain, s.http))
	cmd := exec.Command(nginxProgram(s.t), "-p", s.files, "-c", "nginx.conf", "-e", "stderr")
	cmd.Env, cmd.ExtraFiles = []string{"NGINX=3;"}, []*os.File{inherited}
	startPeer(s.t, cmd)
	if err := syscall.SetNonblock(int(inherited.Fd()), true); err != nil {
		s.t.Fatal(err)
	}
}

func (s *site) putFile(name, content string) {
	if err := os.WriteFile(filepath.Join(s.files, name), []byte(content), 0o644); err != nil {
		s.t.Fatal(err)
	}
}

// startPeer runs a program until the test ends, and returns its standard error.
func startPeer(t testing.TB, cmd *exec.Cmd) *output {
	log := &output{}
	cmd.Stderr = log
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = cmd.Process.Signal(syscall.SIGTERM) // it may have exited already
		_ = cmd.Wait()
		if t.Failed() {
			t.Logf("the log of %s:\n%s", filepath.Base(cmd.Path), log)
		}
	})
	return log
}

// request returns a request to nginx whose target is sent exactly as written.
func (s *site) request(method, target string, body []byte) *http.Request {
	req := must(http.NewRequestWithContext(s.t.Context(), method, "http://"+s.front, strings.NewReader(string(body))))
	req.Host = ownDomain
	req.URL.Opaque, req.URL.RawQuery, req.URL.ForceQuery = strings.Cut(target, "?")
	if strings.HasPrefix(target, "//") { // Go would take it for an authority
		req.URL.Opaque, req.URL.Path = "", req.URL.Opaque
	}
	return req
}

func (s *site) delivery(signer *standin.Actor, target string, body []byte) *http.Request {
	req := s.request(http.MethodPost, target, body)
	req.Header.Set("Content-Type", "application/activity+json")
	if err := signer.Signer.Sign(req, body); err != nil {
		s.t.Fatal(err)
	}
	return req
}

// deliver posts a note, and checks its status and the doors by which it arrived.
func (s *site) deliver(signer *standin.Actor, target, text string, status int, doors ...door) {
	s.t.Helper()
	body := post(signer, text).Bytes()
	if got := s.do(s.delivery(signer, target, body)); got.status != status {
		s.t.Errorf("POST %s: got %d, want %d", target, got.status, status)
	}
	for _, v := range s.arrived(target, doors...) {
		if string(v.Body) != string(body) {
			s.t.Errorf("POST %s: the body has changed to %.200q", target, v.Body)
		}
	}
}

// arrived checks the doors, Host and target of the visits since the last check.
func (s *site) arrived(target string, want ...door) []visit {
	s.t.Helper()
	visits := s.app.take()
	var doors []door
	for _, v := range visits {
		doors = append(doors, v.door)
		if v.Target != target || v.Host != ownDomain {
			s.t.Errorf("%s arrived as %s, for host %s", target, v.Target, v.Host)
		}
	}
	if !slices.Equal(doors, want) {
		s.t.Fatalf("%s arrived from %q, want %q", target, doors, want)
	}
	return visits
}

// ordinary is the door for requests that are not deliveries.
func (s *site) ordinary() door {
	if s.layout == inboxOnly {
		return direct
	}
	return viaGate
}

// expectVerified makes sure that deliveries were not merely forwarded unverified.
func (s *site) expectVerified(count int) {
	s.t.Helper()
	if got := signatureCount(s.world, "verified"); got != count {
		s.t.Errorf("%d signatures were verified, want %d", got, count)
	}
}

func readLine(t testing.TB, in *bufio.Reader) string {
	t.Helper()
	line, err := in.ReadString('\n')
	if err != nil {
		t.Fatalf("after %q: %v", line, err)
	}
	return strings.TrimSpace(line)
}
