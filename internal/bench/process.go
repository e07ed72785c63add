package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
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

// newProcess finds a folder and an address for a proxy.
func (r *rig) newProcess() (*process, error) {
	dir, err := os.MkdirTemp(r.dir, "")
	if err != nil {
		return nil, err
	}
	l, err := listen()
	if err != nil {
		return nil, err
	}
	return &process{dir: dir, addr: l.Addr().String(), exited: make(chan struct{})}, l.Close()
}

func (p *process) write(name, content string) error {
	return os.WriteFile(filepath.Join(p.dir, name), []byte(content), 0o600)
}

// start runs a command, and returns once it listens.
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
	return p.await(r.ctx, "listen", func() bool {
		c, err := net.Dial("tcp", p.addr)
		return err == nil && c.Close() == nil
	})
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

func (p *process) log() []byte {
	text, _ := os.ReadFile(filepath.Join(p.dir, "log")) // made by start
	return text
}

func (p *process) logged(text string) bool { return bytes.Contains(p.log(), []byte(text)) }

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

func (r *rig) startNginx() (*process, error) {
	binary, err := exec.LookPath("nginx")
	if err != nil {
		if binary, err = exec.LookPath("/usr/sbin/nginx"); err != nil {
			return nil, errors.New("the floor needs nginx, which is not installed")
		}
	}
	p, err := r.newProcess()
	if err != nil {
		return nil, err
	}
	err = p.write("nginx.conf", fmt.Sprintf(`daemon off; master_process off; pid nginx.pid; events {}
http {
  access_log off; keepalive_requests 100000000; keepalive_timeout 1h;
  client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
  upstream server { server %s; keepalive 64; keepalive_requests 100000000; }
  server {
    listen %s;
    location / { proxy_pass http://server; proxy_http_version 1.1; proxy_set_header Connection ""; proxy_set_header Host $host; }
  }
}`, r.upstream.Addr(), p.addr))
	if err != nil {
		return nil, err
	}
	return p, r.start(p, nil, binary, "-e", "stderr", "-p", p.dir, "-c", "nginx.conf")
}
