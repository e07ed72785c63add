package main

import (
	"fmt"
	"net"
	"os/exec"
	"strconv"
	"strings"
	"time"
)

func haveRedis() bool {
	_, err := exec.LookPath("redis-server")
	return err == nil
}

// startRedis runs a Redis on loopback, set up as docs/replicas.md advises. It also returns the TOML
// table that makes a gate use it.
func (h *harness) startRedis() (_ *process, table string, err error) {
	p, err := h.newProcess()
	if err != nil {
		return nil, "", err
	}
	p.addr, err = freeAddress()
	if err != nil {
		return nil, "", err
	}
	port := p.addr[strings.LastIndexByte(p.addr, ':')+1:]
	err = h.start(p, nil, "redis-server", "--bind", "127.0.0.1", "--port", port, "--appendonly", "yes", "--save", "")
	if err != nil {
		return nil, "", err
	}
	return p, "\n[store]\nredis = " + strconv.Quote("redis://"+p.addr) + "\n", p.await(h.ctx, "listen", func() bool {
		conn, err := net.Dial("tcp", p.addr)
		return err == nil && conn.Close() == nil
	})
}

// redisUsage is what a Redis has spent, and how much memory it has.
type redisUsage struct {
	cpu   time.Duration
	bytes int64
}

func (p *process) redisUsage() (u redisUsage, err error) {
	m, err := p.memory()
	u.bytes = m.anonymous
	if err == nil {
		u.cpu, err = p.cpu()
	}
	return u, err
}

func (t *trial) redisRow() (row, error) {
	after, err := t.redis.redisUsage()
	n := int64(len(t.sent.measured))
	return row{
		label: "Redis's own share of that", result: duration((after.cpu - t.redisBefore.cpu) / time.Duration(n)),
		ratio: fmt.Sprintf("and %s bytes of memory", thousands(int(max(0, after.bytes-t.redisBefore.bytes)/n))),
	}, err
}
