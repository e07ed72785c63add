package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// waitTimeout bounds every wait.
const waitTimeout = 2 * time.Minute

// process is a proxy that listens at addr.
type process struct {
	dir, addr string
	cmd       *exec.Cmd
	exited    chan struct{}
	conns     []*conn
}

func (h *harness) newProcess() (*process, error) {
	dir, err := os.MkdirTemp(h.dir, "")
	return &process{dir: dir, exited: make(chan struct{})}, err
}

func (p *process) write(name, content string) error {
	return os.WriteFile(filepath.Join(p.dir, name), []byte(content), 0o600)
}

func (h *harness) start(p *process, env []string, command ...string) error {
	log, err := os.Create(filepath.Join(p.dir, "log"))
	if err != nil {
		return err
	}
	defer log.Close()
	p.cmd = exec.CommandContext(h.ctx, command[0], command[1:]...)
	p.cmd.Dir, p.cmd.Env, p.cmd.Stderr = p.dir, append(os.Environ(), env...), log
	if err := p.cmd.Start(); err != nil {
		return err
	}
	go func() { _ = p.cmd.Wait(); close(p.exited) }()
	h.running = append(h.running, p)
	return nil
}

// await polls done until it is true. It fails if the process exits or waitTimeout passes. what
// completes the error "NAME did not ...".
func (p *process) await(ctx context.Context, what string, done func() bool) error {
	ctx, cancel := context.WithTimeout(ctx, waitTimeout)
	defer cancel()
	for !done() {
		select {
		case <-time.After(5 * time.Millisecond):
			continue
		case <-p.exited:
		case <-ctx.Done():
		}
		return fmt.Errorf("%s did not %s:\n%s", filepath.Base(p.cmd.Path), what, p.log())
	}
	return nil
}

// listeningPrefix comes before the address in a proxy's log.
const listeningPrefix = "msg=listening address="

func (p *process) awaitAddress(ctx context.Context) error {
	return p.await(ctx, "listen", func() (whole bool) {
		_, rest, _ := strings.Cut(string(p.log()), listeningPrefix)
		p.addr, _, whole = strings.Cut(rest, " ")
		return whole
	})
}

func (p *process) log() []byte {
	if p.cmd == nil { // the upstream itself
		return nil
	}
	text, _ := os.ReadFile(filepath.Join(p.dir, "log")) // made by start
	return text
}

func (h *harness) stopAll() {
	for _, p := range h.running {
		p.closeConns()
		_ = p.cmd.Process.Kill() // it may have ended
		<-p.exited
		os.RemoveAll(p.dir)
	}
	h.running = nil
}

// cpu returns the user and system time of all the process's threads, from the clock
// that clock_getcpuclockid(3) names. /proc/PID/stat counts only in steps of 10 ms.
func (p *process) cpu() (time.Duration, error) { return readClock(int32(^p.cmd.Process.Pid<<3 | 2)) }

func readClock(id int32) (time.Duration, error) {
	var t unix.Timespec
	err := unix.ClockGettime(id, &t)
	return time.Duration(t.Nano()), err
}

// memoryUsage is a process's resident memory in bytes. anonymous leaves out the pages of files, such
// as the binary.
type memoryUsage struct{ now, peak, anonymous int64 }

func (p *process) memory() (m memoryUsage, err error) {
	for name, bytes := range map[string]*int64{"VmRSS": &m.now, "VmHWM": &m.peak, "RssAnon": &m.anonymous} {
		value, err := procField(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid), name)
		if err != nil {
			return m, err
		}
		kb, err := strconv.ParseInt(strings.TrimSuffix(value, " kB"), 10, 64)
		if err != nil {
			return m, err
		}
		*bytes = kb << 10
	}
	return m, nil
}

const oneCore = "GOMAXPROCS=1"
