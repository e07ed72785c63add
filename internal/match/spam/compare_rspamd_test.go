package spam

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"fedigate/internal/testing/testkit"
)

// rspamdConfig is a whole configuration, with only the Bayes classifier. It loads no modules or
// maps, so nothing calls out. The minimums of lessons and of words in a text are lowered to 1.
const rspamdConfig = `
options {
  filters = "";
  pidfile = "{dir}/pid";
  tempdir = "{dir}";
  hs_cache_dir = "{dir}";
  disable_hyperscan = true;
  disable_monitoring = true;
  url_tld = "${SHAREDIR}/effective_tld_names.dat";
  dns { nameserver = ["{dns}"]; }
}
lua = "{dir}/probability.lua";
logging { type = "console"; level = "error"; }
actions { reject = 15; }
group "statistics" { symbols { BAYES_SPAM { weight = 5.1; } BAYES_HAM { weight = -3; } } }
classifier "bayes" {
  tokenizer { name = "osb"; }
  backend = "redis";
  servers = "{redis}";
  timeout = 30s;
  cache { }
  new_schema = true;
  min_learns = 1;
  min_tokens = 1;
  {settings}
  statfile { symbol = "BAYES_HAM"; spam = false; }
  statfile { symbol = "BAYES_SPAM"; spam = true; }
}
worker "controller" { bind_socket = "{listen}"; secure_ip = "127.0.0.1"; count = 1; task_timeout = 60s; }
`

// rspamdScript reports the classifier's probability with all its digits. The symbol BAYES_SPAM rounds
// it, so that many texts would tie at 100%, and no threshold could tell them apart.
const rspamdScript = `
rspamd_config:register_symbol({name = 'PROBABILITY', type = 'postfilter', score = 0.001, callback = function(task)
  return true, 1, string.format('%.17g', task:get_mempool():get_variable('bayes_prob', 'double') or 0.5)
end})
`

// rspamd is the address of a running rspamd.
type rspamd string

// startRspamd runs rspamd on loopback until the test ends, with more settings for its classifier.
func startRspamd(t *testing.T, settings string) filter {
	skipWithout(t, "rspamd")
	skipWithout(t, "redis-server")
	redisPort := strconv.Itoa(testkit.FreePort(t))
	redis := testkit.StartRedis(t, "port "+redisPort, "appendonly no")

	// rspamd needs a name server, so it gets one that never answers.
	dns, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { dns.Close() })

	listen := fmt.Sprint("127.0.0.1:", testkit.FreePort(t))
	runRspamd(t, strings.NewReplacer(
		"{dns}", dns.LocalAddr().String(), "{redis}", "127.0.0.1:"+redisPort, "{listen}", listen, "{settings}", settings,
	).Replace(rspamdConfig))
	server := rspamd(listen)
	server.awaitStart(t)

	return func(t *testing.T, lessons, unseen []sample) (all []judgement) {
		if answer := redis.Do("FLUSHALL"); answer != "+OK" {
			t.Fatal(answer)
		}
		for _, s := range lessons {
			server.learn(t, s)
		}
		for _, s := range unseen {
			all = append(all, server.judge(t, s))
		}
		return all
	}
}

func runRspamd(t *testing.T, config string) {
	dir, err := os.MkdirTemp("", "rspamd") // another user could not enter t.TempDir
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { os.RemoveAll(dir) })
	path, script := filepath.Join(dir, "rspamd.conf"), filepath.Join(dir, "probability.lua")
	config = strings.ReplaceAll(config, "{dir}", dir)
	err = errors.Join(os.WriteFile(path, []byte(config), 0o600), os.WriteFile(script, []byte(rspamdScript), 0o600))
	if err != nil {
		t.Fatal(err)
	}

	args := []string{"--no-fork", "--config", path}
	for _, name := range []string{"CONFDIR", "LOCAL_CONFDIR", "DBDIR", "RUNDIR", "LOGDIR"} {
		args = append(args, "--var", name+"="+dir)
	}
	cmd := exec.Command("rspamd", args...)
	cmd.Dir, cmd.Stderr = dir, t.Output()
	if os.Getuid() == 0 { // rspamd does not run as root
		const nobody = 65534
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
		for _, name := range []string{dir, path, script} {
			if err := os.Chown(name, nobody, nobody); err != nil {
				t.Fatal(err)
			}
		}
	}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = cmd.Process.Signal(syscall.SIGTERM) // it may have ended already
		_ = cmd.Wait()
	})
}

func (r rspamd) awaitStart(t *testing.T) {
	for deadline := time.Now().Add(5 * time.Minute); ; time.Sleep(100 * time.Millisecond) {
		conn, err := net.Dial("tcp", string(r))
		if err == nil {
			conn.Close()
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("rspamd does not start: %v", err)
		}
	}
}

func (r rspamd) post(t *testing.T, path string, s sample) (status int, body []byte) {
	resp, err := http.Post("http://"+string(r)+path, "message/rfc822", strings.NewReader(asMail(s)))
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	body, err = io.ReadAll(resp.Body)
	if err != nil {
		t.Fatal(err)
	}
	return resp.StatusCode, body
}

func (r rspamd) learn(t *testing.T, s sample) {
	path := "/learnham"
	if s.Spam {
		path = "/learnspam"
	}
	// It skips a copy of an earlier lesson, and a text in which it finds no word.
	status, body := r.post(t, path, s)
	isSkipped := strings.Contains(string(body), "already learned") || strings.Contains(string(body), "less tokens")
	if status >= http.StatusMultipleChoices && !isSkipped {
		t.Fatalf("rspamd does not learn %q: %d %s", s.Text, status, body)
	}
}

// judge takes the symbol BAYES_SPAM as rspamd's own verdict. The score is the certainty that comes with either symbol.
func (r rspamd) judge(t *testing.T, s sample) judgement {
	var answer struct {
		Symbols map[string]struct{ Options []string }
	}
	status, body := r.post(t, "/checkv2", s)
	if err := json.Unmarshal(body, &answer); err != nil || status != http.StatusOK {
		t.Fatalf("rspamd does not judge %q: %d %s", s.Text, status, body)
	}

	probability, err := strconv.ParseFloat(strings.Join(answer.Symbols["PROBABILITY"].Options, ""), 64)
	if err != nil {
		t.Fatalf("rspamd gives no probability for %q: %s", s.Text, body)
	}
	_, isFlagged := answer.Symbols["BAYES_SPAM"]
	return judgement{probability, isFlagged}
}
