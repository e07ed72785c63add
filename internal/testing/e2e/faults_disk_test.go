//go:build linux

package e2e

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"fedigate/internal/testing/doubles"
	"fedigate/internal/testing/testkit"
)

// smallDisk is a tmpfs in a mount namespace of its own, which a shell keeps alive.
type smallDisk struct {
	t testing.TB
	// path leads into it from outside.
	path, mountPoint string
	in               io.Writer
	out              *bufio.Reader
}

// onSmallDisk puts the gate's data folder on a smallDisk.
func (g *gate) onSmallDisk() *smallDisk {
	shell := exec.Command("unshare", "--user", "--map-root-user", "--mount", "sh")
	in := must(shell.StdinPipe())
	d := &smallDisk{t: g.t, mountPoint: g.t.TempDir(), in: in, out: bufio.NewReader(must(shell.StdoutPipe()))}
	err := shell.Start()
	if err == nil {
		g.t.Cleanup(func() { g.stop(); in.Close(); _ = shell.Wait() })
		err = d.mount("-t tmpfs -o size=48m tmpfs")
	}
	if err != nil {
		testkit.Missing(g.t, "a mount namespace: "+err.Error())
	}
	d.path = fmt.Sprintf("/proc/%d/root%s", shell.Process.Pid, d.mountPoint)
	must(0, os.Symlink(d.path, filepath.Join(g.dir, "data")))
	return d
}

func (d *smallDisk) mount(options string) error {
	fmt.Fprintf(d.in, "echo $(mount %s '%s' 2>&1)\n", options, d.mountPoint)
	said, err := d.out.ReadString('\n')
	said = strings.TrimSpace(said)
	if said != "" {
		return errors.New(said)
	}
	return err
}

func (d *smallDisk) fill() (repair func()) {
	ballast := filepath.Join(d.path, "ballast")
	if err := os.WriteFile(ballast, make([]byte, 49<<20), 0o600); !errors.Is(err, syscall.ENOSPC) {
		d.t.Fatalf("filling the disk gives %v", err)
	}
	return func() { must(0, os.Remove(ballast)) }
}

func (d *smallDisk) makeReadOnly() (repair func()) {
	must(0, d.mount("-o remount,ro -t tmpfs --options-source=disable tmpfs"))
	return func() { must(0, d.mount("-o remount,rw -t tmpfs --options-source=disable tmpfs")) }
}

// outage follows the spam that a gate is sent around a failure of its disk.
type outage struct {
	*world
	hook            *receiver
	sender          *actor
	taken, repeated []doc
}

func newOutage(t *testing.T) *outage {
	o := &outage{hook: newReceiver(t, "ops")}
	o.world = newWorld(t, spamRule+o.hook.table)
	o.sender = o.actor("alice@a.test")
	return o
}

func (o *outage) sendSpam() int {
	activity := post(o.sender, spam+strings.Repeat(" and more", 100))
	status := o.submit(o.sender, activity)
	switch status {
	case dropped:
		o.taken = append(o.taken, activity)
	case http.StatusServiceUnavailable:
		o.repeated = append(o.repeated, activity)
	default:
		o.t.Fatalf("spam got %d", status)
	}
	return status
}

func (o *outage) expectDegraded(cause string) {
	o.t.Helper()
	for range 5 {
		o.expect(forwarded, o.sender, post(o.sender, "hello"))
		if status := o.sendSpam(); status != http.StatusServiceUnavailable {
			o.t.Errorf("spam got %d", status)
		}
	}
	// The first that failed was in the store's memory for a moment.
	if got := o.expect(http.StatusServiceUnavailable, o.sender, o.repeated[0]); got.header.Get("Retry-After") == "" {
		o.t.Error("no Retry-After")
	}
	stranger := o.actor("stranger@b.test")
	o.expect(forwarded, stranger, post(stranger, "hello"))
	contains(o.t, o.hook.await("store is failing").Detail, cause)
	contains(o.t, o.run("health"), "ok")
}

// expectRecovery has the senders repeat, and then reads the log after a kill.
func (o *outage) expectRecovery() {
	o.t.Helper()
	eventually(o.t, "the store to take writes", func() bool { return o.sendSpam() == dropped })
	for _, activity := range o.repeated {
		o.expect(dropped, o.sender, activity)
	}
	o.lastDecision() // through the control socket
	o.signal(syscall.SIGKILL)
	if got, want := len(o.decisions()), len(o.taken)+len(o.repeated); got != want {
		o.t.Errorf("%d decisions are on record, of %d", got, want)
	}
	if n := len(o.hook.titled("store is failing")); n != 1 {
		o.t.Errorf("the admin was told %d times", n)
	}
	o.t.Logf("%d were recorded at once, and %d when they came again", len(o.taken), len(o.repeated))
}

func TestADiskThatFillsUp(t *testing.T) {
	t.Parallel()
	o := newOutage(t)
	disk := o.onSmallDisk()
	o.start()
	o.sendSpam()
	repair := disk.fill()
	// The store has set some room aside.
	eventually(t, "the store to notice", func() bool { return o.sendSpam() != dropped })
	o.expectDegraded("no space left on device")
	// The write that was under way may have reached the disk all the same.
	if got := len(o.decisions()); got != len(o.taken) && got != len(o.taken)+1 {
		t.Errorf("the log shows %d decisions meanwhile, of %d", got, len(o.taken))
	}
	repair()
	o.expectRecovery()
}

func TestADiskThatStopsTakingWrites(t *testing.T) {
	t.Parallel()
	o := newOutage(t)
	o.hook.status.Store(http.StatusBadGateway)
	o.start()
	o.sendSpam()
	o.limit(unix.RLIMIT_FSIZE, 0)
	o.sendSpam()
	eventually(t, "a first try of the alert", func() bool { return len(o.hook.keys()) > 0 })
	o.hook.status.Store(0)
	o.expectDegraded("file too large")
	o.limit(unix.RLIMIT_FSIZE, unix.RLIM_INFINITY)
	o.expectRecovery()
}

func TestAStartOnABadDisk(t *testing.T) {
	t.Parallel()
	for _, tt := range []struct {
		name, cause string
		used        bool
		spoil       func(*smallDisk) func()
	}{
		{"full after a crash", "no space left on device", true, (*smallDisk).fill},
		{"read-only after a crash", "read-only file system", true, (*smallDisk).makeReadOnly},
		{"full from the first", "no space left on device", false, (*smallDisk).fill},
		{"read-only from the first", "read-only file system", false, (*smallDisk).makeReadOnly},
	} {
		t.Run(tt.name, func(t *testing.T) {
			t.Parallel()
			o := newOutage(t)
			disk := o.onSmallDisk()
			ownActor := func() string {
				return o.do(must(http.NewRequest(http.MethodGet, o.url+"/.fedigate/actor", nil))).body
			}
			if tt.used {
				o.start()
				o.sendSpam()
				o.signal(syscall.SIGKILL)
			}
			repair := tt.spoil(disk)
			o.start()
			o.hook.await("store is failing") // before any delivery
			o.expectDegraded(tt.cause)
			identity := ownActor()
			if got := len(o.decisions()); got != len(o.taken) {
				t.Errorf("the log shows %d decisions meanwhile, of %d", got, len(o.taken))
			}
			repair()
			o.expectRecovery()
			o.start()
			if ownActor() != identity {
				t.Error("the gate's key has changed")
			}
		})
	}
}

func TestBansHoldAndActionsWaitWhileTheDiskFails(t *testing.T) {
	t.Parallel()
	b := newBackendWorld(t, "Lemmy 0.19", onSpam("drop ban", "")+dropRule("flood", `when.history = { within = "1h", count = ">= 3" }`))
	b.down.Store(true)
	b.start()
	spammer, account := b.addRemoteAccount("spammer@a.test", doubles.Account{Stored: true})
	b.expect(dropped, spammer, post(spammer, spam))
	b.limit(unix.RLIMIT_FSIZE, 0)
	b.expect(http.StatusServiceUnavailable, spammer, post(spammer, "hello"))
	talker := b.actor("talker@b.test")
	for _, want := range []int{forwarded, forwarded, http.StatusServiceUnavailable} {
		b.expect(want, talker, post(talker, "hello"))
	}
	b.down.Store(false)
	b.limit(unix.RLIMIT_FSIZE, unix.RLIM_INFINITY)
	b.expectSettled("ban done")
	b.expectNow("banned once", func() bool { return account.Banned && len(b.db.Writes) == 1 })
}
