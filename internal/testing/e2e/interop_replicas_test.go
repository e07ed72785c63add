//go:build interop

package e2e

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"fedigate/internal/testing/doubles"
	"fedigate/internal/testing/testkit"
)

// cluster is three gates on one Redis, behind nginx, before one server.
type cluster struct {
	*backendWorld
	redis *testkit.Redis
	// gates[0] is the backed world's own. front sends through nginx.
	gates  []*world
	front  *world
	alerts *receiver
}

func startCluster(t *testing.T, policy string) *cluster {
	c := &cluster{redis: testkit.StartRedis(t), alerts: newReceiver(t, "hook"), backendWorld: newBackendWorld(t, lemmy19, "")}
	var upstreams string
	for i := range 3 {
		w := c.world
		if i > 0 {
			w = c.beside(fmt.Sprint(i))
		}
		listen := fmt.Sprint("127.0.0.1:", testkit.FreePort(t))
		w.configure(policy + c.alerts.table + c.storeTable() + c.table)
		w.write("config.toml", strings.Replace(string(must(os.ReadFile(filepath.Join(w.dir, "config.toml")))), "127.0.0.1:0", listen, 1))
		w.start()
		c.gates, upstreams = append(c.gates, w), upstreams+fmt.Sprintf("server %s max_fails=0; ", listen)
	}
	c.front = &world{gate: &gate{t: t, url: startBalancer(t, upstreams)}, remote: c.remote, upstream: c.upstream, client: c.client}
	return c
}

// beside returns another gate between the same servers.
func (w *world) beside(name string) *world {
	return &world{gate: newGate(w.t), remote: w.remote, upstream: w.upstream, client: w.client, admin: w.admin + name}
}

func (c *cluster) storeTable() string {
	return fmt.Sprintf("\n[store]\nredis = \"unix:%s\"\n", c.redis.Socket)
}

func startBalancer(t *testing.T, upstreams string) (url string) {
	dir, listen := t.TempDir(), fmt.Sprint("127.0.0.1:", testkit.FreePort(t))
	must(0, os.WriteFile(filepath.Join(dir, "nginx.conf"), fmt.Appendf(nil, `daemon off; master_process off; pid nginx.pid; events {}
http {
  access_log off;
  client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
  upstream gates { %s }
  server { listen %s; location / { proxy_pass http://gates; proxy_http_version 1.1; proxy_set_header Host $host; } }
}`, upstreams, listen), 0o600))
	startPeer(t, exec.Command(nginxProgram(t), "-p", dir, "-c", "nginx.conf", "-e", "stderr"))
	eventually(t, "nginx", func() bool {
		conn, err := net.Dial("tcp", listen)
		return err == nil && conn.Close() == nil
	})
	return "http://" + listen
}

// bans counts the bans and unbans that the server was asked for.
func (c *cluster) bans() (n int) {
	c.withDB(func() { n = strings.Count(strings.Join(c.db.Writes, "\n")+"\n", "/user/ban\n") })
	return n
}

func (c *cluster) bannedEverywhere(a *actor, status int) {
	c.t.Helper()
	for _, g := range c.gates {
		eventually(c.t, "each gate to follow", func() bool { return g.submit(a, post(a, "hello")) == status })
	}
}

func TestReplicasBehaveAsOne(t *testing.T) {
	t.Parallel()
	c := startCluster(t, onSpam("drop ban notify", "")+`
[[rule]]
name          = "wave"
when.campaign = { within = "10m", authors = ">= 5" }
then          = ["drop"]

[[rule]]
name         = "flood"
when.text    = "flood"
when.history = { within = "10m", count = ">= 4" }
then         = ["reject"]

[[rule]]
name      = "doubtful"
when.text = "doubtful"
then      = ["hold"]

[[rule]]
name      = "rude"
when.text = "rude"
then      = ["drop", "strike"]

[[rule]]
name                = "struck"
when.text           = "again"
when.author.strikes = ">= 2"
then                = ["reject"]
`+watching)
	for i, g := range c.gates {
		if g.ownActor() != c.gates[0].ownActor() || strings.Contains(g.log.String(), "now does the shared work") != (i == 0) {
			t.Fatalf("gate %d has a key of its own, or leads beside the first", i)
		}
	}

	// nginx hands each delivery to the next gate.
	var last doc
	for i, want := range []int{forwarded, forwarded, forwarded, forwarded, dropped, dropped, dropped} {
		a := c.actor(fmt.Sprintf("bot%d@wave%d.test", i, i))
		last = a.Note("Join our wonderful private server today for exclusive giveaways and amazing crypto rewards every single week")
		c.front.expect(want, a, a.Activity("Create", last))
	}
	fan := c.actor("fan@friends.test")
	for _, g := range c.gates {
		eventually(t, "each gate to know the dropped id", func() bool { return g.submit(fan, fan.Activity("Like", last.ID())) == dropped })
	}
	flooder := c.actor("flooder@a.test")
	for _, want := range []int{forwarded, forwarded, forwarded, http.StatusForbidden} {
		c.front.expect(want, flooder, post(flooder, "flood"))
	}

	spammer, account := c.addRemoteAccount("spammer@spam.test", doubles.Account{Stored: true})
	note := post(spammer, spam)
	sendInParallel(30, 6, func(int) int { return c.front.submit(spammer, note) }).expectOnly(t, 30, dropped)
	c.waitUntil("the ban", func() bool { return account.Banned })
	c.alerts.await("spam")
	c.bannedEverywhere(spammer, dropped)
	c.expectSettled("ban done")
	if c.bans() != 1 || len(c.alerts.titled("spam")) != 1 {
		t.Errorf("%d bans, and the alerts %q", c.bans(), c.alerts.keys())
	}
	c.gates[2].run("unban", spammer.ID)
	c.bannedEverywhere(spammer, forwarded)

	boor := c.actor("boor@c.test")
	for _, g := range c.gates[:2] {
		g.expect(dropped, boor, post(boor, "rude"))
	}
	eventually(t, "both strikes to count", func() bool { return c.gates[2].submit(boor, post(boor, "again")) == http.StatusForbidden })

	local := c.publish(doubles.Item{Author: c.addLocalAccount("user", doubles.Account{}), Text: spam})
	c.waitUntil("the removal of a local post", func() bool { return local.Removed })
	if strings.Contains(c.gates[1].metrics()+c.gates[2].metrics(), "fedigate_watched_total{") {
		t.Error("a gate that does not lead has polled")
	}

	newcomer := c.actor("newcomer@b.test")
	doubtful := post(newcomer, "doubtful")
	id := c.gates[1].hold(newcomer, doubtful)
	c.gates[2].run("held", "release", id)
	c.gates[1].fails(1, "held", "release", id)
	if n := strings.Count(strings.Join(c.posted(), "\n"), string(doubtful.Bytes())); n != 1 {
		t.Errorf("it was delivered %d times", n)
	}

	// A link from one gate logs in at another.
	c.gates[1].visitor().logIn(c.gates[0].loginToken("alice"))

	// Beside a stopped gate, commands go to Redis, and another gate does the work.
	c.gates[0].stop()
	meanwhile := c.publish(doubles.Item{Author: c.addLocalAccount("another", doubles.Account{}), Text: spam})
	contains(t, c.gates[0].run("actions"), spammer.ID)
	c.gates[0].run("mod", "ban", spammer.ID)
	c.waitUntil("the ban, and the feed to be read on", func() bool { return account.Banned && meanwhile.Removed })
}

func TestACleanDeliveryWaitsForNoRedis(t *testing.T) {
	t.Parallel()
	c := startCluster(t, spamRule+"[[rule]]\nname = 'doubtful'\nwhen.text = 'doubtful'\nthen = ['hold']\n"+
		"[[rule]]\nname = 'reports'\non = ['report']\nwhen.history = { within = '1h', count = '>= 999' }\nthen = ['drop']\n"+
		"[watch]\nenabled = false\n")
	alice := c.actor("alice@a.test")
	c.gates[1].hold(alice, post(alice, "doubtful"))
	calls := func(command string) (n int) {
		m := regexp.MustCompile(`cmdstat_` + command + `:calls=(\d+)`).FindStringSubmatch(c.redis.Do("INFO commandstats"))
		if m != nil {
			must(fmt.Sscan(m[1], &n))
		}
		return n
	}
	const n = 30
	var clean []doc
	for range n {
		clean = append(clean, alice.Activity("Create", alice.Note("hello").With(doc{"inReplyTo": "https://b.test/1"})))
	}
	c.gates[1].expect(forwarded, alice, post(alice, "hello"))
	// Frozen, it would keep a delivery that asked it anything waiting until it is taken to be away.
	c.redis.Signal(syscall.SIGSTOP)
	for _, activity := range clean {
		c.gates[1].expect(forwarded, alice, activity)
	}
	c.redis.Signal(syscall.SIGCONT)
	metrics := c.gates[1].metrics()
	if !strings.Contains(metrics, fmt.Sprintf(`fedigate_judge_duration_seconds_bucket{le="1"} %d`, n+2)) {
		t.Errorf("a clean delivery has waited:\n%s", regexp.MustCompile(`fedigate_judge_duration.*\n`).FindAllString(metrics, -1))
	}
	eventually(t, "recovery", func() bool { return c.gates[1].submit(alice, post(alice, spam)) == dropped })
	added := calls("xadd")
	for range 20 {
		c.gates[1].expect(forwarded, alice, alice.Activity("Flag", "https://home.test/post/1"))
	}
	added = calls("xadd") - added
	if added < 20 || added > 30 {
		t.Errorf("20 items were counted with %d additions", added)
	}
}

func TestReplicasWhileRedisIsAway(t *testing.T) {
	t.Parallel()
	c := startCluster(t, onSpam("drop ban", "")+
		"[[rule]]\nname = 'flood'\nwhen.text = 'flood'\nwhen.history = { within = '10m', count = '>= 1' }\nthen = ['reject']\n")
	alice, banned, spammer := c.actor("alice@a.test"), c.actor("banned@spam.test"), c.actor("spammer@spam.test")
	c.front.expect(dropped, banned, post(banned, spam))
	c.bannedEverywhere(banned, dropped)

	c.redis.Kill()
	c.alerts.await("cannot use Redis")
	c.gates[2].stop()
	c.gates[2].start()
	for _, g := range c.gates {
		stranger := c.actor(fmt.Sprintf("stranger%d@b.test", len(c.upstream.Arrivals())))
		g.expect(forwarded, stranger, post(stranger, "hello"))
		g.expect(forwarded, alice, post(alice, "flood"))
		g.expect(http.StatusServiceUnavailable, spammer, post(spammer, spam))
		g.expect(http.StatusServiceUnavailable, banned, post(banned, "hello"))
	}
	contains(t, c.fails(1, "doctor"), "See that Redis runs")

	c.redis.Start()
	for _, g := range c.gates {
		eventually(t, "recovery", func() bool { return g.submit(alice, post(alice, "flood")) == http.StatusForbidden })
		g.expect(dropped, spammer, post(spammer, spam))
	}
	if told := c.alerts.titled("Redis"); len(told) != 1 || len(c.alerts.titled("store is failing")) > 0 {
		t.Errorf("the admin was told %d times: %v", len(told), c.alerts.titled(""))
	}
}

func TestKillingAGateOrRedisUnderLoadLosesNothing(t *testing.T) {
	t.Parallel()
	c := startCluster(t, onSpam("drop ban", "")+
		"[[rule]]\nname = 'doubtful'\nwhen.text = 'doubtful'\nthen = ['hold']\n[enforce]\nbans_per_hour = 100000\n[watch]\n"+
		"enabled = false\n")
	type sent struct {
		item, body string
		account    *doubles.Account
	}
	var mu sync.Mutex
	var all []sent
	var stop atomic.Bool
	var serial atomic.Int64
	var senders sync.WaitGroup
	for range 4 {
		senders.Go(func() {
			for !stop.Load() && serial.Load() < 5000 {
				i := serial.Add(1)
				a, account := c.addRemoteAccount(fmt.Sprintf("user%d@host%d.test", i, i%20), doubles.Account{Stored: true})
				note := a.Note([]string{"hello", spam, "doubtful"}[i%3])
				activity := a.Activity("Create", note)
				// As a real sender, it tries again until it is answered with 2xx.
				for deadline := time.Now().Add(patience); c.front.submit(a, activity)/100 != 2 && time.Now().Before(deadline); {
					time.Sleep(20 * time.Millisecond)
				}
				mu.Lock()
				all = append(all, sent{note.ID(), string(activity.Bytes()), account})
				mu.Unlock()
			}
		})
	}
	flow := func() {
		from := serial.Load()
		eventually(t, "more deliveries", func() bool { return serial.Load() > from+30 })
	}
	for _, g := range c.gates[:2] { // the first leads
		flow()
		g.signal(syscall.SIGKILL)
		flow()
		g.start()
		c.redis.Kill()
		c.redis.Start()
	}
	flow()
	stop.Store(true)
	senders.Wait()

	var known []string
	for _, d := range c.decisions("--limit", "0") {
		known = append(known, string(d.Verdict)+" "+d.Item)
	}
	for _, it := range c.queue("-n", "0") {
		known = append(known, "held "+it.Item)
	}
	arrived, bans := c.posted(), 0
	for _, s := range all {
		switch {
		case strings.Contains(s.body, "blogspam"):
			c.waitUntil("each ban", func() bool { return s.account.Banned })
			bans++
			if !slices.Contains(known, "drop "+s.item) || slices.Contains(arrived, s.body) {
				t.Errorf("%s was not dropped on record", s.item)
			}
		case strings.Contains(s.body, "doubtful") != slices.Contains(known, "held "+s.item),
			strings.Contains(s.body, "hello") != slices.Contains(arrived, s.body):
			t.Errorf("%s is lost, or in the wrong place", s.item)
		}
	}
	c.waitForActions()
	if c.bans() != bans {
		t.Errorf("%d bans for %d spammers", c.bans(), bans)
	}
	t.Logf("%d deliveries, %d bans", len(all), bans)
}

func TestOneGateDownloadsAList(t *testing.T) {
	t.Parallel()
	const url = "https://lists.test/blocked.txt"
	c := startCluster(t, "")
	var unchanged, downloads atomic.Int64
	serve := func(hosts string) {
		c.remote.Handle(url, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("ETag", `"`+hosts+`"`)
			if r.Header.Get("If-None-Match") == `"`+hosts+`"` {
				unchanged.Add(1)
				w.WriteHeader(http.StatusNotModified)
				return
			}
			downloads.Add(1)
			fmt.Fprintln(w, hosts)
		})
	}
	serve("old.test")
	for _, g := range c.gates {
		text := must(os.ReadFile(filepath.Join(g.dir, "config.toml")))
		g.write("config.toml", string(text)+"[list.blocked]\nurl = '"+url+
			"'\nrefresh = '1s'\n[[rule]]\nname = 'blocked'\nwhen.host = { list = 'blocked' }\nthen = ['drop']\n")
		g.reload()
		if g == c.gates[0] {
			eventually(t, "doctor to see the difference", func() bool {
				stdout, _, _ := c.try("doctor")
				return strings.Contains(stdout, "the gates run different policies")
			})
		}
	}
	c.bannedEverywhere(c.actor("a@old.test"), dropped)
	downloads.Store(0) // doctor makes its own
	serve("new.test")
	c.bannedEverywhere(c.actor("a@new.test"), dropped)
	before := unchanged.Load()
	eventually(t, "answers that it has not changed", func() bool { return unchanged.Load() > before+1 })
	c.gates[2].stop()
	c.gates[2].start()
	for _, g := range c.gates {
		a := c.actor("b@new.test")
		g.expect(dropped, a, post(a, "hello"))
	}
	if downloads.Load() != 1 {
		t.Errorf("the list was downloaded %d times", downloads.Load())
	}
	c.redis.Do("CONFIG SET appendonly no maxmemory 1gb maxmemory-policy allkeys-lru")
	eventually(t, "doctor to see one policy", func() bool {
		stdout, _, _ := c.try("doctor")
		contains(t, stdout, "it evicts keys", "no append-only file", "(leads)")
		return !strings.Contains(stdout, "different policies")
	})
}

func TestTheStoreMovesToRedisAndBack(t *testing.T) {
	t.Parallel()
	const password = "a-secret-password"
	redis, port := testkit.StartRedis(t), testkit.FreePort(t)
	policy := onSpam("drop ban", "") + "[[rule]]\nname = 'doubtful'\nwhen.text = 'doubtful'\nthen = ['hold']\n" +
		"[[rule]]\nname = 'flood'\nwhen.text = 'flood'\nwhen.history = { within = '1d', count = '>= 3' }\nthen = ['reject']\n"
	w := startWorld(t, policy)
	spammer, flooder, newcomer := w.actor("spammer@a.test"), w.actor("flooder@a.test"), w.actor("newcomer@a.test")
	w.expect(dropped, spammer, post(spammer, spam))
	w.expect(forwarded, flooder, post(flooder, "flood"))
	id, key := w.hold(newcomer, post(newcomer, "doubtful")), w.ownActor()

	certificate := serveTLS(t, redis, port)
	w.env = []string{"SSL_CERT_FILE=" + certificate}
	redis.Do("CONFIG SET requirepass " + password)
	shared := policy + fmt.Sprintf("[store]\nredis = 'rediss://:%s@127.0.0.1:%d/3'\n", password, port)
	w.configure(shared)
	contains(t, w.fails(1, "store", "copy", "--to", "redis"), "stop them all first")
	w.stop()
	var there, back map[string]int
	must(0, json.Unmarshal([]byte(w.run("store", "copy", "--to", "redis", "--json")), &there))
	contains(t, w.fails(1, "store", "copy", "--to", "redis"), "--replace")
	w.start()
	w.expect(dropped, spammer, post(spammer, "hello"))
	w.expect(forwarded, flooder, post(flooder, "flood"))
	contains(t, w.run("backup", "saved"), "Saved")
	w.stop()

	contains(t, w.fails(1, "store", "copy", "--to", "pebble"), "--replace")
	must(0, json.Unmarshal([]byte(w.run("store", "copy", "--to", "pebble", "--replace", "--json")), &back))
	if there["bans"] != 1 || there["history"] == 0 || back["decisions"] != there["decisions"]+1 || back["held"] != there["held"] {
		t.Errorf("counted %v, and then %v", there, back)
	}
	w.configure(policy)
	w.start()
	w.expect(http.StatusForbidden, flooder, post(flooder, "flood"))
	w.run("held", "release", id)
	if w.ownActor() != key || strings.Contains(w.log.String(), password) {
		t.Error("the gate's key has changed, or the password is in its log")
	}
}
