package fetch

import (
	"context"
	"errors"
	"math/rand/v2"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestSlowSitesLeaveRoomForNewOnes(t *testing.T) {
	l := newLimiter()
	for site := range 100 {
		for range maxPerSite {
			l.take(strconv.Itoa(site))
		}
	}
	if !l.take("quick") {
		t.Fatalf("no room with %d running", l.total)
	}
	for site := range 1000 {
		l.take(strconv.Itoa(site))
	}
	if l.total != maxOverall {
		t.Errorf("%d running", l.total)
	}
}

func TestQueueIsBoundedAndInOrder(t *testing.T) {
	l := newLimiter()
	for range maxPerSite + maxWaitingPerSite {
		if _, err := l.enter("a"); err != nil {
			t.Fatal(err)
		}
	}
	if _, err := l.enter("a"); !errors.Is(err, ErrBusy) {
		t.Errorf("full queue: %v", err)
	}
	first, second := l.queue[0], l.queue[1]
	l.release("a")
	if l.leave(first) || !l.leave(second) {
		t.Error("the first to wait is not the only one admitted")
	}
}

func TestLimiterForgetsSites(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, random := newLimiter(), rand.New(rand.NewPCG(1, 2))
		var wg sync.WaitGroup
		for range 1000 {
			// Whole seconds make giving up coincide with being admitted.
			site, patience, work := strconv.Itoa(random.IntN(30)), time.Duration(random.IntN(8))*time.Second,
				time.Duration(random.IntN(4))*time.Second
			wg.Go(func() {
				ctx, cancel := context.WithTimeout(t.Context(), patience)
				defer cancel()
				start := time.Now()
				err := l.acquire(ctx, site)
				if waited := time.Since(start); waited > min(patience, maxWait) {
					t.Errorf("waited %s", waited)
				}
				if err == nil {
					<-time.After(work)
					l.release(site)
				}
			})
		}
		wg.Wait()
		if l.total+len(l.running)+len(l.waiting)+len(l.queue) != 0 {
			t.Errorf("left behind: %d, %v, %v", l.total, l.running, l.waiting)
		}
	})
}
