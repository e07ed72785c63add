package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"fedigate/internal/app/standin"
)

// runs makes a server that tells its software, and leaves all else to next.
func runs(t testing.TB, software, nextURL string) string {
	mux := http.NewServeMux()
	mux.Handle("/", proxyTo(func() string { return nextURL }, nil))
	mux.Handle("/.well-known/nodeinfo", standin.Page("application/json",
		doc{
			"links": []doc{{"rel": "http://nodeinfo.diaspora.software/ns/schema/2.0", "href": "https://" + ownDomain + "/nodeinfo/2.0"}},
		}.Bytes()))
	mux.Handle("/nodeinfo/2.0", standin.Page("application/json", doc{"software": doc{"name": software, "version": "1.2.3"}}.Bytes()))
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	return server.URL
}

// TestFromNothingToProtected follows the manual. .ci/install runs it on what it has
// installed, and sets FEDIGATE_TEST_ROOT to what that program sees as "/", and
// FEDIGATE_TEST_RELOAD to a program that reloads the process $MAINPID.
func TestFromNothingToProtected(t *testing.T) {
	t.Parallel()
	w := newWorld(t, "")
	must(0, os.Remove(filepath.Join(w.dir, "config.toml")))
	front := httptest.NewServer(proxyTo(func() string { return w.url }, nil))
	t.Cleanup(front.Close)

	steps := w.run("init", "--domain", ownDomain, "--upstream", runs(t, "mastodon", w.upstream.URL), "--listen", "127.0.0.1:0")
	contains(t, steps, "starter rules for Mastodon", "upstream backend {")
	path := regexp.MustCompile(`Wrote (\S+),`).FindStringSubmatch(steps)[1]
	root, installed := os.LookupEnv("FEDIGATE_TEST_ROOT")
	if installed {
		w.admin, path = "/var/lib/fedigate/admin.sock", filepath.Join(root, "/etc/fedigate", filepath.Base(path))
	} else {
		path = filepath.Join(w.dir, path)
	}
	edit := func(from, to string) {
		must(0, os.WriteFile(path, []byte(strings.Replace(string(must(os.ReadFile(path))), from, to, 1)), 0))
	}
	edit("[server]", fmt.Sprintf("admin.listen = \"unix:%s\"\nfetch.connect_to = { \"*\" = %q, %q = %q }\n[server]\n"+
		"budget = \"30s\"", w.admin, w.remote.URL, ownDomain, front.URL))
	contains(t, w.run("check"), "is ok: ")
	w.gate.start() // with no data at all
	contains(t, w.run("health"), "ok")

	newcomer := func(name string) *actor {
		return w.actor(name+"@open.test", doc{"published": time.Now().Add(-time.Hour).Format(time.RFC3339)})
	}
	spammer, regular := newcomer("spammer"), w.actor("regular@remote.test", doc{"published": "2020-01-01T00:00:00Z"})
	w.expect(forwarded, spammer, post(spammer, spam))
	if d := w.lastDecision(); !d.Observed || d.Verdict != "drop" {
		t.Errorf("observe mode logged %+v", d)
	}
	contains(t, w.run("doctor"), "reach the gate with Host intact", "observe mode")

	edit(`mode = "observe"`, `mode = "enforce"`)
	if program := os.Getenv("FEDIGATE_TEST_RELOAD"); program == "" {
		w.reload()
	} else {
		reload := exec.Command(program)
		reload.Env = append(os.Environ(), fmt.Sprint("MAINPID=", w.cmd.Process.Pid))
		contains(t, string(must(reload.CombinedOutput())), "is ok")
		eventually(t, "the reload", func() bool { return strings.Contains(w.log.String(), "msg=reloaded") })
	}
	w.expect(dropped, spammer, post(spammer, spam))
	w.expect(forwarded, regular, post(regular, "The tomatoes are ripe."))

	// A wave that no rule names is held from its fifth account on, and who quotes it is not.
	const wave = "Claim your free crypto bonus before midnight, limited wallets only"
	for i, status := range []int{forwarded, forwarded, forwarded, forwarded, dropped} {
		a := newcomer(fmt.Sprint("wave", i))
		w.expect(status, a, post(a, wave))
	}
	if d := w.lastDecision(); d.Verdict != "hold" {
		t.Errorf("the wave's last was %+v", d)
	}
	w.expect(forwarded, regular, post(regular, wave))

	restore := w.command("restore", "--force", "-")
	restore.Stdin = strings.NewReader(w.run("backup", "-"))
	contains(t, string(must(restore.CombinedOutput())), "The gate has restarted")
	w.followRestart()
	w.expect(dropped, spammer, post(spammer, spam))
}

func TestInitAsksUntilItHasAnAnswerThatWorks(t *testing.T) {
	t.Parallel()
	g := newGate(t)
	broken := httptest.NewServer(failing(http.StatusBadGateway))
	t.Cleanup(broken.Close)
	cmd := g.command("init")
	cmd.Stdin = strings.NewReader(strings.Join([]string{
		"", "mastodon", "https://Home.Test/", "https://home.test", broken.URL,
		strings.TrimPrefix(runs(t, "lemmy", broken.URL), "http://127.0.0.1:"),
	}, "\r\n"))
	contains(t, string(must(cmd.CombinedOutput())), `"mastodon" is not a domain`,
		"is the public address", "no server answers at "+broken.URL, "Found lemmy 1.2.3.")
	contains(t, string(must(os.ReadFile(filepath.Join(g.dir, "config.toml")))), `domain   = "home.test"`, `"link-flood"`)
	g.run("check")
}

func TestInitKnowsWhatEachServerRuns(t *testing.T) {
	t.Parallel()
	for _, d := range allDoubles() {
		b := newBackendWorld(t, d.Driver, "")
		api := regexp.MustCompile(`http://[\d.:]+`).FindString(b.table)
		title, _, _ := strings.Cut(d.Driver, " ")
		contains(t, b.run("init", "-c", "new/config.toml", "--domain", ownDomain, "--upstream", api), "starter rules for "+title+".")
	}
}

func TestInitWithAServerThatItDoesNotKnow(t *testing.T) {
	t.Parallel()
	silent := httptest.NewServer(http.NotFoundHandler())
	t.Cleanup(silent.Close)
	for upstream, says := range map[string]string{runs(t, "new\x1b[2J", silent.URL): `Found new\x1b[2j 1.2.3, for which`,
		silent.URL: "does not say what it runs"} {
		stdout, stderr, _ := newGate(t).try("init", "--domain", ownDomain, "--upstream", upstream)
		contains(t, stderr+stdout, says, "starter rules for any server")
	}
}
