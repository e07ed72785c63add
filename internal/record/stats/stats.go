// Package stats counts deliveries over time, for the console. Counting touches only
// memory. Each gate writes its counts under keys of its own, and reading adds them up.
package stats

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"sync"
	"time"

	"fedigate/internal/store"
)

// maxNames bounds the rules, and the hosts, that are kept for one period.
const maxNames = 100

// maxSenders bounds the sending servers that are kept for one hour.
const maxSenders = 500

// Step is the length of the periods that are kept.
type Step time.Duration

// The steps. Minutes are kept for two hours, and hours for eight days.
const (
	Minute = Step(time.Minute)
	Hour   = Step(time.Hour)
)

func (s Step) retention() time.Duration {
	if s == Minute {
		return 2 * time.Hour
	}
	return 8 * 24 * time.Hour
}

func (s Step) keyPrefix(start time.Time) string {
	return fmt.Sprintf("%d/%012d/", time.Duration(s)/time.Minute, start.Unix())
}

// Observed stands for the verdict on a delivery that observe mode let through.
const Observed = "observed"

// Period holds the counts of one minute or hour. Its JSON form is stored.
type Period struct {
	Start time.Time `json:"start"`
	// Verdicts counts deliveries. Rules and Hosts count decisions.
	Verdicts Counts `json:"verdicts,omitempty"`
	Rules    Counts `json:"rules,omitempty"`
	Hosts    Counts `json:"hosts,omitempty"`
	// Senders counts verified deliveries by the signer's server, and StoppedSenders those that were
	// stopped. Both are kept only for hours.
	Senders        Counts `json:"senders,omitempty"`
	StoppedSenders Counts `json:"stopped_senders,omitempty"`
}

// NewPeriod returns a Period in which nothing has been counted.
func NewPeriod(start time.Time) *Period {
	return &Period{Start: start, Verdicts: Counts{}, Rules: Counts{}, Hosts: Counts{}, Senders: Counts{}, StoppedSenders: Counts{}}
}

// Add adds the counts of another period.
func (p *Period) Add(other *Period) {
	p.Verdicts.merge(other.Verdicts)
	p.Rules.merge(other.Rules)
	p.Hosts.merge(other.Hosts)
	p.Senders.merge(other.Senders)
	p.StoppedSenders.merge(other.StoppedSenders)
}

// Counter counts in memory, and writes the counts at each Flush. It is safe for concurrent use.
type Counter struct {
	store  store.Store
	now    func() time.Time
	gateID string

	mu sync.Mutex
	// unflushed holds what was counted since the last Flush.
	unflushed *Period

	flushing sync.Mutex
	current  map[Step]*Period
}

// New returns a Counter. Somebody has to call Flush every few seconds.
func New(s store.Store, now func() time.Time) *Counter {
	return &Counter{store: s, now: now, gateID: rand.Text()[:8], unflushed: NewPeriod(now()), current: map[Step]*Period{}}
}

// Delivery counts a delivery by what was done with it.
func (c *Counter) Delivery(verdict string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.unflushed.Verdicts[verdict]++
}

// Sender counts a verified delivery for the server that signed it.
func (c *Counter) Sender(host string, isStopped bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.unflushed.Senders.increment(host)
	if isStopped {
		c.unflushed.StoppedSenders.increment(host)
	}
}

// Decision counts an item that was stopped or marked. The host may be empty.
func (c *Counter) Decision(rules []string, host string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, rule := range rules {
		c.unflushed.Rules.increment(rule)
	}
	if host != "" {
		c.unflushed.Hosts.increment(host)
	}
}

// Flush writes the new counts. They are added to the period in which the previous Flush happened.
func (c *Counter) Flush(ctx context.Context) error {
	c.flushing.Lock()
	defer c.flushing.Unlock()
	c.mu.Lock()
	fresh := c.unflushed
	c.unflushed = NewPeriod(c.now())
	c.mu.Unlock()
	if len(fresh.Verdicts)+len(fresh.Rules)+len(fresh.Hosts)+len(fresh.Senders) == 0 {
		return nil
	}

	var tx store.Tx
	for _, step := range []Step{Minute, Hour} {
		start := fresh.Start.Truncate(time.Duration(step)).UTC()
		p := c.current[step]
		if p == nil || start.After(p.Start) {
			p = NewPeriod(start)
			c.current[step] = p
		}
		p.Add(fresh)
		p.Rules.trim(maxNames)
		p.Hosts.trim(maxNames)
		p.Senders.trim(maxSenders)
		p.StoppedSenders.trim(maxSenders)
		if step == Minute {
			clear(p.Senders)
			clear(p.StoppedSenders)
		}
		key := step.keyPrefix(p.Start) + c.gateID
		tx.AddJSON(store.Change{Bucket: store.Tallies, Key: key, Expires: p.Start.Add(step.retention())}, p)
	}
	return tx.Commit(ctx, c.store)
}

// Read returns the last n periods, oldest first. Each is stepsPerPeriod steps long, and the last one
// has not ended yet.
func (c *Counter) Read(ctx context.Context, step Step, stepsPerPeriod, n int) ([]*Period, error) {
	_ = c.Flush(ctx) // If the disk is full, the older counts can still be read.
	length := time.Duration(step) * time.Duration(stepsPerPeriod)
	first := c.now().Truncate(length).Add(-time.Duration(n-1) * length).UTC()
	periods := make([]*Period, n)
	for i := range periods {
		periods[i] = NewPeriod(first.Add(time.Duration(i) * length))
	}
	wanted := store.Range{
		Bucket: store.Tallies, From: step.keyPrefix(first), To: step.keyPrefix(first.Add(time.Duration(n) * length)),
	}
	return periods, c.store.Scan(ctx, wanted, func(_ string, value []byte) bool {
		var p Period
		if json.Unmarshal(value, &p) == nil {
			i := int(p.Start.Sub(first) / length)
			if i >= 0 && i < n {
				periods[i].Add(&p)
			}
		}
		return true
	})
}
