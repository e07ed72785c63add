package daemon

import (
	"context"
	"net"
	"time"

	"fedigate/internal/record/problem"
	"fedigate/internal/store/control"
	"fedigate/internal/store/replica"
)

const storeCheckInterval = time.Second

// watchStore reports a full disk or an unreachable Redis, even while no delivery needs the store.
func (d *Daemon) watchStore() {
	failing := false
	d.repeat(d.ctx, storeCheckInterval, func() {
		err := d.store.Failure()
		switch {
		case err != nil:
			if !failing {
				d.log.Error("running without a writable store: clean traffic passes, and what has to be recorded gets 503", "error", err)
			}
			d.base.Metrics.StoreErrors.Inc()
			if shared, ok := d.store.(*replica.Replica); !ok {
				d.base.Problems.StoreFailed(err)
			} else if shared.WasLastLeader() {
				d.base.Problems.RedisAway(err)
			}
		case failing:
			d.log.Info("the store takes writes again")
			d.base.Problems.Clear(problem.Store)
		}
		failing = err != nil
	})
}

// diskFailure returns why the data folder takes no writes, or nil.
func (d *Daemon) diskFailure() error {
	if shared, ok := d.store.(*replica.Replica); ok {
		return shared.DiskFailure()
	}
	return d.store.Failure()
}

// listenControl opens the control socket, or does so later if the disk is full now.
func (d *Daemon) listenControl(dataDir string) (net.Listener, error) {
	l, err := control.Listen(dataDir)
	if err == nil || d.diskFailure() == nil {
		return l, err
	}
	d.log.Warn("commands cannot reach the gate until its disk takes writes", "error", err)
	ctx, cancel := context.WithCancel(d.ctx)
	late := &lateListener{cancel: cancel, settled: make(chan struct{})}
	d.loops.Go(func() {
		defer close(late.settled)
		for late.Listener == nil {
			select {
			case <-ctx.Done():
				return
			case <-time.After(storeCheckInterval):
			}
			if d.diskFailure() == nil { // only then is the store's lock sure to be ours
				late.Listener, _ = control.Listen(dataDir)
			}
		}
	})
	return late, nil
}

// lateListener is a listener that is opened later. Once settled is closed, Listener is set or stays nil for
// good.
type lateListener struct {
	net.Listener
	cancel  context.CancelFunc
	settled chan struct{}
}

func (l *lateListener) Addr() net.Addr { return &net.UnixAddr{Net: "unix"} }

func (l *lateListener) Accept() (net.Conn, error) {
	<-l.settled
	if l.Listener == nil {
		return nil, net.ErrClosed
	}
	return l.Listener.Accept()
}

func (l *lateListener) Close() error {
	l.cancel()
	<-l.settled
	if l.Listener == nil {
		return nil
	}
	return l.Listener.Close()
}
