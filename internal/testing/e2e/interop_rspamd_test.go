//go:build interop

package e2e

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"testing"

	"fedigate/internal/record/journal"
	"fedigate/internal/testing/testkit"
)

// rspamdConfig loads Rspamd's own rules on mail headers, and one rule on text. It loads no plugins,
// maps or fuzzy checks, because those call other hosts. Its name server is the test's own socket.
const rspamdConfig = `
lua = "$RULESDIR/rspamd.lua";
options {
	filters = "regexp";
	url_tld = "$CONFDIR/suffixes";
	hs_cache_dir = "$DBDIR";
	tempdir = "$DBDIR";
	disable_hyperscan = true;
	disable_monitoring = true;
	dns { nameserver = [%q]; }
}
logging { type = "console"; level = "info"; }
actions { reject = 15; add_header = 6; }
regexp {
	CASINO { re = '/casino bonus|無料でプレゼント/u{sa_body}'; score = 9; }
	BAD_LINK { re = '/spam\.example/{url}'; score = 12; }
}
worker "normal" { bind_socket = %q; count = 1; }
`

// startRspamd runs Debian's Rspamd on loopback until the test ends, and returns its URL.
func startRspamd(t *testing.T) string {
	program, err := exec.LookPath("rspamd")
	if err != nil {
		testkit.Missing(t, "the program rspamd")
	}
	nameServer := must(net.ListenPacket("udp", "127.0.0.1:0"))
	var wasAsked atomic.Bool
	go func() {
		_, _, err := nameServer.ReadFrom(make([]byte, 512))
		wasAsked.Store(err == nil)
	}()

	dir, address := t.TempDir(), fmt.Sprint("127.0.0.1:", testkit.FreePort(t))
	config := filepath.Join(dir, "rspamd.conf")
	err = errors.Join(
		os.WriteFile(config, fmt.Appendf(nil, rspamdConfig, nameServer.LocalAddr(), address), 0o600),
		// Rspamd would take many seconds to compile the whole list of public suffixes.
		os.WriteFile(filepath.Join(dir, "suffixes"), []byte("example\ninvalid\n"), 0o600),
	)
	if err != nil {
		t.Fatal(err)
	}

	// The package may be only unpacked, so its files are found from where the program is.
	usr := filepath.Dir(filepath.Dir(must(filepath.EvalSymlinks(program))))
	share := filepath.Join(usr, "share", "rspamd")
	cmd := exec.Command(program, "--no-fork", "--insecure", "--config", config) // "insecure" lets it run as root
	cmd.Env = []string{"LD_LIBRARY_PATH=" + filepath.Join(usr, "lib", "rspamd")}
	for name, path := range map[string]string{
		"CONFDIR": dir, "LOCAL_CONFDIR": dir, "DBDIR": dir, "RUNDIR": dir, "LOGDIR": dir, "PLUGINSDIR": dir,
		"SHAREDIR": share, "RULESDIR": filepath.Join(share, "rules"), "LUALIBDIR": filepath.Join(share, "lualib"),
	} {
		cmd.Args = append(cmd.Args, "--var="+name+"="+path)
	}
	log := &output{}
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = log, log, &syscall.SysProcAttr{Setpgid: true}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // with its worker
		_ = cmd.Wait()
		nameServer.Close()
		if wasAsked.Load() {
			t.Error("Rspamd made a DNS query, so something that calls out is still on")
		}
		if t.Failed() {
			t.Log(log)
		}
	})

	eventually(t, "Rspamd to listen", func() bool {
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})
	return "http://" + address
}

func TestRspamdScoresPosts(t *testing.T) {
	t.Parallel()
	w := startWorld(t, fmt.Sprintf("[classifier.rspamd]\nformat = 'rspamd'\nurl = %q\n", startRspamd(t))+
		dropRule("any-score", `when.classifier.rspamd = ">= 0%"`))
	alice := w.actor("alice@a.test")
	for text, score := range map[string]string{
		// The e-mail around an honest post must earn no points.
		"Good morning, the tomatoes are ripe.": "0%",
		"おはようございます。トマトが熟しました。":                 "0%",

		"Get your casino bonus now":                             "60%",
		"今すぐ無料でプレゼントを受け取ってください":                                 "60%",
		`<a href="https://spam.example/x">look at this now</a>`: "80%",
		// GTUBE, the standard test of a spam filter, makes Rspamd reject a mail at once.
		"XJS*C4JDBQADN1.NSBN3*2IDNEN*GTUBE-STANDARD-ANTI-UBE-TEST-EMAIL*C.34X": "100%",
	} {
		w.expect(dropped, alice, post(alice, text))
		var report struct{ Events []journal.Record }
		w.query(&report, "explain", "--json", w.lastDecision().ID)
		if got := report.Events[0].Steps[0].Checks[0].Value; got != score {
			t.Errorf("%s: the score is %s, want %s", text, got, score)
		}
	}
}
