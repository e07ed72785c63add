//go:build linux

package e2e

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"fedigate/internal/record/ledger"
	"fedigate/internal/testing/doubles"
	"fedigate/internal/testing/testkit"
)

// retriedDelivery is a delivery that its sender repeats until it is answered.
type retriedDelivery struct {
	sender *actor
	note   doc
	body   []byte
	// account is set for spam, and has to end up banned.
	account *doubles.Account
	status  int
}

type killTest struct {
	*backendWorld
	friend *actor

	mu       sync.Mutex
	all, due []*retriedDelivery
	answers  atomic.Int64
	cutOff   atomic.Int64
}

// next returns a parcel that is due again, or else a new one, of which every third is spam.
func (k *killTest) next() *retriedDelivery {
	k.mu.Lock()
	defer k.mu.Unlock()
	if len(k.due) > 0 {
		p := k.due[0]
		k.due = k.due[1:]
		return p
	}
	p, text := &retriedDelivery{sender: k.friend}, "hello"
	if len(k.all)%3 == 0 {
		p.sender, p.account = k.addRemoteAccount(fmt.Sprintf("spammer%d@a.test", len(k.all)), doubles.Account{Stored: true})
		text = spam
	}
	p.note = p.sender.Note(text)
	p.body, k.all = p.sender.Activity("Create", p.note).Bytes(), append(k.all, p)
	return p
}

func (k *killTest) sendUntilCutOff() {
	for {
		p := k.next()
		p.status = k.statusOf(k.request(p.sender, "/inbox", p.body))
		if p.status == noAnswer {
			k.cutOff.Add(1)
			k.mu.Lock()
			defer k.mu.Unlock()
			k.due = append(k.due, p)
			return
		}
		k.answers.Add(1)
	}
}

func (k *killTest) killUnderLoad(random *rand.Rand) {
	k.start()
	goal := k.answers.Load() + 1 + random.Int64N(20)
	var senders sync.WaitGroup
	for range 8 {
		senders.Go(k.sendUntilCutOff)
	}
	eventually(k.t, "answers", func() bool { return k.answers.Load() >= goal })
	time.Sleep(time.Duration(random.Int64N(int64(5 * time.Millisecond))))
	k.signal(syscall.SIGKILL)
	senders.Wait()
}

// killWhileStarting may strike while the store replays its log.
func (k *killTest) killWhileStarting(random *rand.Rand) {
	cmd := k.command("serve")
	must(0, cmd.Start())
	time.Sleep(time.Duration(random.Int64N(int64(60 * time.Millisecond))))
	must(0, cmd.Process.Kill())
	_ = cmd.Wait() // it reports the signal
}

func TestKillsUnderLoadLoseNothing(t *testing.T) {
	t.Parallel()
	k := &killTest{backendWorld: newBackendWorld(t, "Lemmy 0.19", "[enforce]\nbans_per_hour = 100000\n"+onSpam("drop ban", ""))}
	k.friend = k.actor("friend@b.test")
	random, kills := rand.New(rand.NewPCG(6, 9)), testkit.SoakSize(50, 5)
	for round := range kills {
		k.down.Store(round%5 == 3) // so that actions pile up too
		k.killUnderLoad(random)
		if round%5 == 0 {
			k.killWhileStarting(random)
		}
	}
	k.down.Store(false)
	k.start()

	arrived, recorded := map[string]bool{}, map[string]int{}
	for _, a := range k.upstream.Arrivals() {
		arrived[string(a.Body)] = true
	}
	for _, r := range k.decisions("--verdict", "drop") {
		recorded[r.Item]++
	}
	counts := statusCounts{}
	for _, p := range k.all {
		counts[p.status]++
		isSpam, has, records := p.account != nil, arrived[string(p.body)], recorded[p.note.ID()]
		if isSpam && has || p.status == forwarded && !has || p.status == dropped && (!isSpam || records == 0) {
			t.Errorf("answered %d, arrived: %t, %d decisions: %s", p.status, has, records, p.body)
		}
	}
	counts.expectOnly(t, len(k.all), forwarded, dropped, noAnswer)
	k.waitUntil("a ban for each decision", func() bool {
		return !slices.ContainsFunc(k.all, func(p *retriedDelivery) bool { return recorded[p.note.ID()] > 0 && !p.account.Banned })
	})
	if left := strings.ReplaceAll(k.waitForActions(), "ban "+string(ledger.Done), ""); strings.Trim(left, ", ") != "" {
		t.Errorf("some actions ended otherwise: %s", strings.Trim(left, ", "))
	}
	if counts[forwarded] == 0 || counts[dropped] == 0 {
		t.Errorf("too little was sent: %v", counts)
	}
	t.Logf("%d kills cut off %d requests; %d deliveries were answered %v; %d arrived, %d are on record",
		kills, k.cutOff.Load(), len(k.all), counts, len(arrived), len(recorded))
}
