package main

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"
	"golang.org/x/sync/errgroup"
)

const connections = 32

// The statuses that show what became of a delivery.
const (
	forwarded = http.StatusOK
	dropped   = http.StatusAccepted
)

// conn is one connection of the load generator.
type conn struct {
	net.Conn
	answers *bufio.Reader
	answer  fasthttp.Response
}

func (p *process) dial() error {
	for len(p.conns) < connections {
		c, err := net.Dial("tcp", p.addr)
		if err != nil {
			return err
		}
		p.conns = append(p.conns, &conn{Conn: c, answers: bufio.NewReader(c)})
	}
	return nil
}

func (p *process) closeConns() {
	for _, c := range p.conns {
		c.Close()
	}
	p.conns = nil
}

// deliver sends one delivery, and fails unless the answer has the status want.
func (c *conn) deliver(d delivery, want int) error {
	if err := c.SetDeadline(time.Now().Add(waitTimeout)); err != nil {
		return err
	}
	if _, err := c.Write(d.wire); err != nil {
		return err
	}
	if err := c.answer.Read(c.answers); err != nil {
		return err
	}
	if got := c.answer.StatusCode(); got != want {
		return fmt.Errorf("got status %d, not %d, for:\n%s", got, want, d.wire)
	}
	return nil
}

// send sends all the deliveries as fast as p takes them.
func (h *harness) send(p *process, all []delivery, want int) error {
	var next atomic.Int64
	return h.onEachConn(p, all, want, func(c *conn) error {
		for i := next.Add(1) - 1; int(i) < len(all); i = next.Add(1) - 1 {
			if err := c.deliver(all[i], want); err != nil {
				return err
			}
		}
		return nil
	})
}

// sendPaced starts a delivery every interval, whether or not the earlier ones are
// answered. It returns how long each took, with any wait for a free connection.
func (h *harness) sendPaced(p *process, all []delivery, interval time.Duration) ([]time.Duration, error) {
	due := make(chan int, len(all))
	started := make([]time.Time, len(all))
	took := make([]time.Duration, len(all))
	if err := p.dial(); err != nil {
		return nil, err
	}
	go func() {
		defer close(due)
		begin := time.Now()
		for i := range all {
			time.Sleep(time.Until(begin.Add(time.Duration(i) * interval)))
			started[i] = time.Now()
			due <- i
		}
	}()
	return took, h.onEachConn(p, all, forwarded, func(c *conn) error {
		for i := range due {
			if err := c.deliver(all[i], forwarded); err != nil {
				return err
			}
			took[i] = time.Since(started[i])
		}
		return nil
	})
}

// onEachConn runs work on every connection at once. It then checks that the upstream got exactly the
// bodies that it should.
func (h *harness) onEachConn(p *process, all []delivery, want int, work func(*conn) error) error {
	if err := p.dial(); err != nil {
		return err
	}
	count, sum := h.upstreamBodies.Load(), h.upstreamChecksum.Load()
	var workers errgroup.Group
	for _, c := range p.conns {
		workers.Go(func() error { return work(c) })
	}
	if err := workers.Wait(); err != nil {
		return fmt.Errorf("%w\n%s", err, p.log())
	}
	if want == forwarded {
		for _, d := range all {
			count, sum = count+1, sum+uint64(d.sum)
		}
	}
	if h.upstreamBodies.Load() != count || h.upstreamChecksum.Load() != sum {
		return fmt.Errorf("the upstream did not get what was sent: it counts %d bodies, and should count %d",
			h.upstreamBodies.Load(), count)
	}
	return nil
}
