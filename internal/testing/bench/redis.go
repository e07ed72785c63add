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

// startRedis runs one on loopback as docs/replicas.md advises, and returns the table that leads a gate to it.
func (r *rig) startRedis() (_ *process, table string, err error) {
	p, err := r.newProcess()
	if err != nil {
		return nil, "", err
	}
	p.addr, err = freeAddress()
	if err != nil {
		return nil, "", err
	}
	if err := r.start(p, nil, "redis-server", "--bind", "127.0.0.1", "--port", p.addr[strings.LastIndexByte(p.addr, ':')+1:], "--appendonly", "yes", "--save", ""); err != nil {
		return nil, "", err
	}
	return p, "\n[store]\nredis = " + strconv.Quote("redis://"+p.addr) + "\n", p.await(r.ctx, "listen", func() bool {
		conn, err := net.Dial("tcp", p.addr)
		return err == nil && conn.Close() == nil
	})
}

// redisUse is what a Redis has spent, and how much memory it has.
type redisUse struct {
	cpu   time.Duration
	bytes int64
}

func (p *process) use() (u redisUse, err error) {
	m, err := p.memory()
	u.bytes = m.own
	if err == nil {
		u.cpu, err = p.cpu()
	}
	return u, err
}

func (t *trial) redisRow() (row, error) {
	after, err := t.redis.use()
	n := int64(len(t.sent.measured))
	return row{
		what: "Redis's own share of that", result: duration((after.cpu - t.redisBefore.cpu) / time.Duration(n)),
		ratio: fmt.Sprintf("and %s bytes of memory", thousands(int(max(0, after.bytes-t.redisBefore.bytes)/n))),
	}, err
}
