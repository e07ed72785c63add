package main

import (
	"crypto"
	"crypto/rsa"
	"crypto/sha256"
	"errors"
	"fmt"
	"runtime"
	"time"

	"golang.org/x/sys/unix"
)

// rounds is how often the proxies take turns, so that noise hits them all alike.
const rounds = 20

// scenario is one proxy under one kind of traffic.
type scenario struct {
	name, label string
	// policy is set for fedigate, and start for any other proxy.
	policy func() policySetup
	start  func() (*process, error)
	// traffic is the usual one if nil.
	traffic func() (traffic, error)
	// drops is set if every measured delivery must be dropped.
	drops bool
	// usesRedis gives the gate a Redis.
	usesRedis bool
	// fetches, if not nil, counts something that each delivery must make the gate fetch.
	fetches func() uint64
	// against names the scenario that the result is compared with. If it is empty, the floor is used.
	against string
	// maxRatio is the target for that comparison, or zero if there is none.
	maxRatio float64
}

func (h *harness) scenarios() []scenario {
	regexes := thousands(h.rules/10) + " regex rules"
	// special makes traffic of one delivery for every share usual ones.
	special := func(share int, itemOf func(i int) item) func() (traffic, error) {
		return func() (traffic, error) { return h.specialTraffic(max(rounds, h.deliveries/share), itemOf) }
	}
	spam := special(10, func(i int) item { return item{number: i, by: actor(i % regularActors), spam: true} })
	all := []scenario{
		{name: "baseline", label: "Baseline: net/http, encoding/json, " + thousands(baselineWords) +
			" keywords, no verification", start: h.startBaseline},
		{name: "regexes", label: "**fedigate, " + regexes + "**", policy: h.regexPolicy, maxRatio: 2.5},
		{name: "init", label: "**The rules that `init` writes**", policy: h.initPolicy, maxRatio: 3},
		{name: "small", label: "10 mixed rules", policy: h.smallPolicy},
		{name: "large", label: thousands(h.rules) + " mixed rules, " + thousands(h.domains) + " listed domains",
			policy:  h.largePolicy,
			against: "small", maxRatio: 1.3},
		{name: "behaviour", label: regexes + ", history and campaign", policy: h.behaviourPolicy},
		{name: "spam", label: "Every delivery dropped and recorded", policy: h.regexPolicy, drops: true, traffic: spam},
		{name: "cold", label: "Cold keys: every delivery from a new actor", policy: h.regexPolicy, fetches: h.actorFetches.Load,
			traffic: special(10, func(i int) item { return item{number: i, by: actor(i), picture: i%3 == 0} })},
		{name: "images", label: fmt.Sprintf("Every delivery with a new JPEG of 1280x720, %d KB", len(h.photo)/1000),
			policy: h.picturePolicy, fetches: h.photoFetches.Load,
			traffic: special(200, func(i int) item { return item{number: i, by: actor(4 * i % regularActors), picture: true} })},
	}
	if !haveRedis() {
		return all
	}
	return append(all,
		scenario{name: "redis", label: "With Redis: " + regexes, policy: h.regexPolicy, usesRedis: true},
		scenario{name: "redis-behaviour", label: "With Redis: history and campaign too", policy: h.behaviourPolicy,
			usesRedis: true},
		scenario{name: "redis-spam", label: "With Redis: every delivery dropped and recorded", policy: h.regexPolicy,
			drops: true, traffic: spam, usesRedis: true},
	)
}

// trial is a scenario under way.
type trial struct {
	scenario
	*process
	sent  traffic
	spent time.Duration
	// redis is nil unless the scenario uses Redis.
	redis       *process
	redisBefore redisUsage
	redisShare  []row
}

func (t *trial) costPerDelivery() time.Duration { return t.spent / time.Duration(len(t.sent.measured)) }

// measureCost measures the processor time of one delivery in each scenario.
func (h *harness) measureCost() ([]row, error) {
	chosen, err := choose(h.scenarios(), h.only, func(s scenario) string { return s.name })
	if err != nil {
		return nil, err
	}
	var trials []*trial
	for _, s := range append([]scenario{{name: "nginx", start: h.startNginx}}, chosen...) {
		t, err := h.startTrial(s)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", s.name, err)
		}
		trials = append(trials, t)
	}

	var check time.Duration
	for round := range rounds {
		each, err := h.measureRSACheck()
		check += each
		if err != nil {
			return nil, err
		}
		for _, t := range trials {
			if err := h.runRound(t, round); err != nil {
				return nil, fmt.Errorf("%s: %w", t.name, err)
			}
		}
	}
	return costRows(trials, check/rounds), nil
}

// startTrial starts a scenario's proxy and warms it up.
func (h *harness) startTrial(s scenario) (t *trial, err error) {
	if s.traffic == nil {
		s.traffic = h.usualTraffic
	}
	t = &trial{scenario: s}
	if s.policy != nil {
		config, table := s.policy(), ""
		if s.usesRedis {
			t.redis, table, err = h.startRedis()
			if err != nil {
				return nil, err
			}
		}
		config.rules += table
		s.start = func() (*process, error) { return h.startGate(config, oneCore) }
	}

	t.sent, err = s.traffic()
	if err != nil {
		return nil, err
	}
	t.process, err = s.start()
	if err != nil {
		return nil, err
	}
	if err := h.send(t.process, t.sent.warmUp, forwarded); err != nil {
		return nil, err
	}

	if t.redis != nil {
		t.redisBefore, err = t.redis.redisUsage()
		if err != nil {
			return nil, err
		}
	}
	// The clock runs on between turns, so work that a proxy puts off is counted too.
	before, err := t.cpu()
	t.spent = -before
	return t, err
}

// runRound sends a trial its share of the deliveries. After the last round it reads the clock, and
// checks the gate.
func (h *harness) runRound(t *trial, round int) error {
	all, want := t.sent.measured, forwarded
	share := all[len(all)*round/rounds : len(all)*(round+1)/rounds]
	if t.drops {
		want = dropped
	}
	var fetched uint64
	if t.fetches != nil {
		fetched = t.fetches()
	}
	if err := h.send(t.process, share, want); err != nil {
		return err
	}
	if t.fetches != nil && t.fetches()-fetched != uint64(len(share)) {
		return fmt.Errorf("%d deliveries caused %d fetches", len(share), t.fetches()-fetched)
	}

	if round < rounds-1 {
		return nil
	}
	after, err := t.cpu()
	t.spent += after
	if err != nil || t.policy == nil {
		return err
	}
	if t.redis != nil {
		share, err := t.redisRow()
		t.redisShare = []row{share}
		if err != nil {
			return err
		}
	}
	return h.checkGate(t.process, len(t.sent.warmUp)+len(all))
}

// measureRSACheck returns the processor time of one RSA-2048 check by crypto/rsa.
func (h *harness) measureRSACheck() (time.Duration, error) {
	message := []byte("floor")
	value, _, _, err := h.keys.signRSA(message)
	sum, n := sha256.Sum256(message), h.deliveries/rounds
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	before, beforeErr := readClock(unix.CLOCK_THREAD_CPUTIME_ID)
	for i := 0; i < n && err == nil; i++ {
		err = rsa.VerifyPKCS1v15(&h.keys.rsa.PublicKey, crypto.SHA256, sum[:], value)
	}
	after, afterErr := readClock(unix.CLOCK_THREAD_CPUTIME_ID)
	return (after - before) / time.Duration(n), errors.Join(err, beforeErr, afterErr)
}

// costRows makes the table's rows. The first trial is nginx, and check is the cost of one RSA check.
func costRows(trials []*trial, check time.Duration) []row {
	nginx, size := trials[0], 0
	for _, d := range nginx.sent.measured {
		size += d.size
	}
	floor := nginx.costPerDelivery() + check
	rows := []row{{
		label: fmt.Sprintf("Floor for %s deliveries of %s bytes: nginx (%s) and one RSA-2048 check (%s)",
			thousands(len(nginx.sent.measured)), thousands(size/len(nginx.sent.measured)),
			duration(nginx.costPerDelivery()), duration(check)),
		result: duration(floor),
	}}

	byName := map[string]*trial{}
	for _, t := range trials[1:] {
		byName[t.name] = t
		base, of := floor, "the floor"
		if other := byName[t.against]; other != nil {
			base, of = other.costPerDelivery(), other.label
		} else if t.against != "" {
			t.maxRatio = 0
		}
		ratio := float64(t.costPerDelivery()) / float64(base)
		line := row{label: t.label, result: duration(t.costPerDelivery()), ratio: fmt.Sprintf("%.2f× %s", ratio, of)}
		if t.maxRatio > 0 {
			line.target = fmt.Sprintf("≤ %g×", t.maxRatio)
			line.met = ratio <= t.maxRatio
		}
		rows = append(append(rows, line), t.redisShare...)
	}
	return rows
}
