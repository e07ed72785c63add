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
	name, what string
	// policy makes it a gate. Any other proxy has start.
	policy func() setup
	start  func() (*process, error)
	// traffic is the usual one if nil.
	traffic func() (traffic, error)
	drops   bool
	// shared gives the gate a Redis.
	shared bool
	// fetches, if not nil, counts something that each delivery must make the gate fetch.
	fetches func() uint64
	// The result is compared with that of another scenario, or else with the floor.
	against string
	// maxRatio is the target for that comparison, or zero if there is none.
	maxRatio float64
}

func (r *rig) scenarios() []scenario {
	regexes := thousands(r.rules/10) + " regex rules"
	special := func(share int, itemOf func(i int) item) func() (traffic, error) {
		return func() (traffic, error) { return r.special(max(rounds, r.deliveries/share), itemOf) }
	}
	spam := special(10, func(i int) item { return item{number: i, by: actor(i % regulars), spam: true} })
	all := []scenario{
		{name: "baseline", what: "Baseline: net/http, encoding/json, " + thousands(baselineWords) + " keywords, no verification", start: r.startBaseline},
		{name: "regexes", what: "**fedigate, " + regexes + "**", policy: r.regexPolicy, maxRatio: 2.5},
		{name: "init", what: "**The rules that `init` writes**", policy: r.initPolicy},
		{name: "small", what: "10 mixed rules", policy: r.smallPolicy},
		{name: "large", what: thousands(r.rules) + " mixed rules, " + thousands(r.domains) + " listed domains", policy: r.largePolicy,
			against: "small", maxRatio: 1.3},
		{name: "behaviour", what: regexes + ", history and campaign", policy: r.behaviourPolicy},
		{name: "spam", what: "Every delivery dropped and recorded", policy: r.regexPolicy, drops: true, traffic: spam},
		{name: "cold", what: "Cold keys: every delivery from a new actor", policy: r.regexPolicy, fetches: r.documents.Load,
			traffic: special(10, func(i int) item { return item{number: i, by: actor(i), picture: i%3 == 0} })},
		{name: "images", what: fmt.Sprintf("Every delivery with a new JPEG of 1280x720, %d KB", len(r.photo)/1000), policy: r.picturePolicy, fetches: r.photos.Load,
			traffic: special(200, func(i int) item { return item{number: i, by: actor(4 * i % regulars), picture: true} })},
	}
	if !haveRedis() {
		return all
	}
	return append(all,
		scenario{name: "redis", what: "With Redis: " + regexes, policy: r.regexPolicy, shared: true},
		scenario{name: "redis-behaviour", what: "With Redis: history and campaign too", policy: r.behaviourPolicy, shared: true},
		scenario{name: "redis-spam", what: "With Redis: every delivery dropped and recorded", policy: r.regexPolicy, drops: true, traffic: spam, shared: true},
	)
}

// trial is a scenario under way.
type trial struct {
	scenario
	*process
	sent  traffic
	spent time.Duration
	// redis is nil unless the scenario is shared.
	redis       *process
	redisBefore redisUse
	redisShare  []row
}

func (t *trial) each() time.Duration { return t.spent / time.Duration(len(t.sent.measured)) }

// cost measures processor time for a delivery.
func (r *rig) cost() ([]row, error) {
	chosen, err := choose(r.scenarios(), r.only, func(s scenario) string { return s.name })
	if err != nil {
		return nil, err
	}
	var trials []*trial
	for _, s := range append([]scenario{{name: "nginx", start: r.startNginx}}, chosen...) {
		t, err := r.begin(s)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", s.name, err)
		}
		trials = append(trials, t)
	}
	var check time.Duration
	for round := range rounds {
		each, err := r.rsaCheck()
		check += each
		if err != nil {
			return nil, err
		}
		for _, t := range trials {
			if err := r.turn(t, round); err != nil {
				return nil, fmt.Errorf("%s: %w", t.name, err)
			}
		}
	}
	return costRows(trials, check/rounds), nil
}

func (r *rig) begin(s scenario) (t *trial, err error) {
	if s.traffic == nil {
		s.traffic = r.usual
	}
	t = &trial{scenario: s}
	if s.policy != nil {
		config, table := s.policy(), ""
		if s.shared {
			t.redis, table, err = r.startRedis()
			if err != nil {
				return nil, err
			}
		}
		config.rules += table
		s.start = func() (*process, error) { return r.startGate(config, oneCore) }
	}
	t.sent, err = s.traffic()
	if err != nil {
		return nil, err
	}
	t.process, err = s.start()
	if err != nil {
		return nil, err
	}
	if err := r.send(t.process, t.sent.warmUp, forwarded); err != nil {
		return nil, err
	}
	if t.redis != nil {
		t.redisBefore, err = t.redis.use()
		if err != nil {
			return nil, err
		}
	}
	// The clock runs on between turns, so work that a proxy puts off is counted too.
	before, err := t.cpu()
	t.spent = -before
	return t, err
}

func (r *rig) turn(t *trial, round int) error {
	all, want := t.sent.measured, forwarded
	share := all[len(all)*round/rounds : len(all)*(round+1)/rounds]
	if t.drops {
		want = dropped
	}
	var fetched uint64
	if t.fetches != nil {
		fetched = t.fetches()
	}
	if err := r.send(t.process, share, want); err != nil {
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
	return r.audit(t.process, len(t.sent.warmUp)+len(all))
}

// rsaCheck returns the processor time of one RSA-2048 check by crypto/rsa.
func (r *rig) rsaCheck() (time.Duration, error) {
	message := []byte("floor")
	value, _, _, err := r.keys.signRSA(message)
	sum, n := sha256.Sum256(message), r.deliveries/rounds
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	before, beforeErr := readClock(unix.CLOCK_THREAD_CPUTIME_ID)
	for i := 0; i < n && err == nil; i++ {
		err = rsa.VerifyPKCS1v15(&r.keys.rsa.PublicKey, crypto.SHA256, sum[:], value)
	}
	after, afterErr := readClock(unix.CLOCK_THREAD_CPUTIME_ID)
	return (after - before) / time.Duration(n), errors.Join(err, beforeErr, afterErr)
}

// costRows takes nginx first.
func costRows(trials []*trial, check time.Duration) []row {
	nginx, size := trials[0], 0
	for _, d := range nginx.sent.measured {
		size += d.size
	}
	floor := nginx.each() + check
	rows := []row{{
		what: fmt.Sprintf("Floor for %s deliveries of %s bytes: nginx (%s) and one RSA-2048 check (%s)",
			thousands(len(nginx.sent.measured)), thousands(size/len(nginx.sent.measured)), duration(nginx.each()), duration(check)),
		result: duration(floor),
	}}
	byName := map[string]*trial{}
	for _, t := range trials[1:] {
		byName[t.name] = t
		base, of := floor, "the floor"
		if other := byName[t.against]; other != nil {
			base, of = other.each(), other.what
		} else if t.against != "" {
			t.maxRatio = 0
		}
		ratio := float64(t.each()) / float64(base)
		line := row{what: t.what, result: duration(t.each()), ratio: fmt.Sprintf("%.2f× %s", ratio, of)}
		if t.maxRatio > 0 {
			line.target = fmt.Sprintf("≤ %g×", t.maxRatio)
			line.met = ratio <= t.maxRatio
		}
		rows = append(append(rows, line), t.redisShare...)
	}
	return rows
}
