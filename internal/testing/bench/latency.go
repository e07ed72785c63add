package main

import (
	"bytes"
	"fmt"
	"slices"
	"syscall"
	"time"
)

// measureLatency sends the same deliveries straight to the upstream and through the gate, in turns.
func (h *harness) measureLatency() ([]row, error) {
	const turn, interval, limit = 1000, time.Millisecond, 2 * time.Millisecond
	t, err := h.usualTraffic()
	if err != nil {
		return nil, err
	}
	gate, err := h.startGate(h.regexPolicy())
	if err != nil {
		return nil, err
	}
	if err := h.send(gate, t.warmUp, forwarded); err != nil {
		return nil, err
	}

	direct := &process{addr: h.upstream.Addr().String()}
	defer direct.closeConns()
	all, took := t.measured[:len(t.measured)/2], map[*process][]time.Duration{}
	for share := range slices.Chunk(all, turn) {
		for _, p := range []*process{direct, gate} {
			more, err := h.sendPaced(p, share, interval)
			if err != nil {
				return nil, err
			}
			took[p] = append(took[p], more...)
		}
	}

	at := func(percent int) (row, time.Duration) {
		with, without := percentile(took[gate], percent), percentile(took[direct], percent)
		return row{
			label:  fmt.Sprintf("Added latency at 1,000 deliveries a second, p%d", percent),
			result: duration(with - without), ratio: duration(with) + " against " + duration(without),
		}, with - without
	}
	median, _ := at(50)
	tail, added := at(99)
	tail.target, tail.met = "< 2 ms", added < limit
	return []row{median, tail}, h.checkGate(gate, len(t.warmUp)+len(all))
}

func percentile(all []time.Duration, percent int) time.Duration {
	return slices.Sorted(slices.Values(all))[len(all)*percent/100]
}

// measureReload times a reload of the large policy. The new configuration names a new list file, so
// that the gate can neither reuse the old list nor reread it before the signal.
func (h *harness) measureReload() ([]row, error) {
	const limit = 2 * time.Second
	s := h.largePolicy()
	gate, err := h.startGate(s)
	if err != nil {
		return nil, err
	}
	s.domains += "one-more.example\n"
	if err := h.configure(gate, s, "changed.txt"); err != nil {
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
	hasReloaded := func() bool { return bytes.Contains(gate.log(), []byte("msg=reloaded")) }
	if err := gate.await(h.ctx, "reload", hasReloaded); err != nil {
		return nil, err
	}
	took := time.Since(started)
	after, err := gate.cpu()
	if err != nil {
		return nil, err
	}

	metrics, err := gate.metrics()
	got := metrics[`fedigate_list_entries{kind="domains",list="blocked"}`]
	if err == nil && int(got) != h.domains+1 {
		err = fmt.Errorf("the list has %.0f entries after the reload, not %d", got, h.domains+1)
	}
	return []row{{
		label:  fmt.Sprintf("Reload of %s rules and %s domains", thousands(h.rules), thousands(h.domains)),
		result: duration(took), ratio: duration(after-before) + " of processor time", target: "< 2 s", met: took < limit,
	}}, err
}
