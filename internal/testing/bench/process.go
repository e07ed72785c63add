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

// patience bounds every wait.
const patience = 2 * time.Minute

// process is a proxy that listens at addr.
type process struct {
	dir, addr string
	cmd       *exec.Cmd
	exited    chan struct{}
	conns     []*conn
}

func (r *rig) newProcess() (*process, error) {
	dir, err := os.MkdirTemp(r.dir, "")
	return &process{dir: dir, exited: make(chan struct{})}, err
}

func (p *process) write(name, content string) error {
	return os.WriteFile(filepath.Join(p.dir, name), []byte(content), 0o600)
}

func (r *rig) start(p *process, env []string, command ...string) error {
	log, err := os.Create(filepath.Join(p.dir, "log"))
	if err != nil {
		return err
	}
	defer log.Close()
	p.cmd = exec.CommandContext(r.ctx, command[0], command[1:]...)
	p.cmd.Dir, p.cmd.Env, p.cmd.Stderr = p.dir, append(os.Environ(), env...), log
	if err := p.cmd.Start(); err != nil {
		return err
	}
	go func() { _ = p.cmd.Wait(); close(p.exited) }()
	r.running = append(r.running, p)
	return nil
}

func (p *process) await(ctx context.Context, what string, done func() bool) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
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

// listening comes before the address in a proxy's log.
const listening = "msg=listening address="

func (p *process) awaitAddress(ctx context.Context) error {
	return p.await(ctx, "listen", func() (whole bool) {
		_, rest, _ := strings.Cut(string(p.log()), listening)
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

func (r *rig) stopAll() {
	for _, p := range r.running {
		p.hangUp()
		_ = p.cmd.Process.Kill() // it may have ended
		<-p.exited
		os.RemoveAll(p.dir)
	}
	r.running = nil
}

// cpu returns the user and system time of all the process's threads, from the clock
// that clock_getcpuclockid(3) names. /proc/PID/stat counts only in steps of 10 ms.
func (p *process) cpu() (time.Duration, error) { return readClock(int32(^p.cmd.Process.Pid<<3 | 2)) }

func readClock(id int32) (time.Duration, error) {
	var t unix.Timespec
	err := unix.ClockGettime(id, &t)
	return time.Duration(t.Nano()), err
}

// resident is a process's memory in bytes: now, at its most, and now without the pages of files.
type resident struct{ now, peak, own int64 }

func (p *process) memory() (m resident, err error) {
	for name, bytes := range map[string]*int64{"VmRSS": &m.now, "VmHWM": &m.peak, "RssAnon": &m.own} {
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
