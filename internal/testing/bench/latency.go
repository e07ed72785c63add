package main

import (
	"bytes"
	"fmt"
	"slices"
	"syscall"
	"time"
)

// latency sends the same deliveries straight to the upstream and through the gate, in turns.
func (r *rig) latency() ([]row, error) {
	const turn, interval, limit = 1000, time.Millisecond, 2 * time.Millisecond
	t, err := r.usual()
	if err != nil {
		return nil, err
	}
	gate, err := r.startGate(r.regexPolicy())
	if err != nil {
		return nil, err
	}
	if err := r.send(gate, t.warmUp, forwarded); err != nil {
		return nil, err
	}
	direct := &process{addr: r.upstream.Addr().String()}
	defer direct.hangUp()
	all, took := t.measured[:len(t.measured)/2], map[*process][]time.Duration{}
	for share := range slices.Chunk(all, turn) {
		for _, p := range []*process{direct, gate} {
			more, err := r.pace(p, share, interval)
			if err != nil {
				return nil, err
			}
			took[p] = append(took[p], more...)
		}
	}
	at := func(percent int) (row, time.Duration) {
		with, without := percentile(took[gate], percent), percentile(took[direct], percent)
		return row{
			what:   fmt.Sprintf("Added latency at 1,000 deliveries a second, p%d", percent),
			result: duration(with - without), ratio: duration(with) + " against " + duration(without),
		}, with - without
	}
	median, _ := at(50)
	tail, added := at(99)
	tail.target, tail.met = "< 2 ms", added < limit
	return []row{median, tail}, r.audit(gate, len(t.warmUp)+len(all))
}

func percentile(all []time.Duration, percent int) time.Duration {
	return slices.Sorted(slices.Values(all))[len(all)*percent/100]
}

// reload names a new list, so that the old one can neither be reused nor be reread first.
func (r *rig) reload() ([]row, error) {
	const limit = 2 * time.Second
	s := r.largePolicy()
	gate, err := r.startGate(s)
	if err != nil {
		return nil, err
	}
	s.domains += "one-more.example\n"
	if err := r.configure(gate, s, "changed.txt"); err != nil {
		return nil, err
	}
	before, err := gate.cpu()
	if err != nil {
		return nil, err
	}
	started := time.Now()
	if err := gate.cmd.Process.Signal(syscall.SIGHUP); err != nil {
		return nil, err
	}
	if err := gate.await(r.ctx, "reload", func() bool { return bytes.Contains(gate.log(), []byte("msg=reloaded")) }); err != nil {
		return nil, err
	}
	took := time.Since(started)
	after, err := gate.cpu()
	if err != nil {
		return nil, err
	}
	metrics, err := gate.metrics()
	got := metrics[`fedigate_list_entries{kind="domains",list="blocked"}`]
	if err == nil && int(got) != r.domains+1 {
		err = fmt.Errorf("the list has %.0f entries after the reload, not %d", got, r.domains+1)
	}
	return []row{{
		what:   fmt.Sprintf("Reload of %s rules and %s domains", thousands(r.rules), thousands(r.domains)),
		result: duration(took), ratio: duration(after-before) + " of processor time", target: "< 2 s", met: took < limit,
	}}, err
}
