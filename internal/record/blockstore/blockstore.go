// Package blockstore keeps what moderators change about the policy without editing its
// files: their blocks, and the rules that they have paused.
//
// Each gate has all of it in memory, so that a delivery reads nothing from the store.
// With a shared store, a gate follows the changes that the others make.
package blockstore

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"fedigate/internal/match/block"
	"fedigate/internal/store"
)

// MaxBlocks bounds the memory that blocks take.
const MaxBlocks = 50_000

// pausePrefix starts the key of a Pause. The key of a Block is its name.
const pausePrefix = "pause/"

// Pause puts one rule into observe mode. Its JSON form is stored.
type Pause struct {
	Rule   string    `json:"rule"`
	By     string    `json:"by"`
	Reason string    `json:"reason,omitempty"`
	Time   time.Time `json:"time"`
	// Until is zero if the rule stays paused until it is resumed.
	Until time.Time `json:"until,omitzero"`
}

func (p Pause) String() string { return fmt.Sprintf("rule %q is paused %s", p.Rule, p.Details()) }

// Details says who paused the rule, for how long and why.
func (p Pause) Details() string {
	text := fmt.Sprintf("by %s, until %s", p.By, FormatEnd(p.Until, "it is resumed"))
	if p.Reason != "" {
		text += ": " + p.Reason
	}
	return text
}

// FormatEnd writes when a block or a pause ends, or returns never if it does not.
func FormatEnd(until time.Time, never string) string {
	if until.IsZero() {
		return never
	}
	return until.UTC().Format("2006-01-02 15:04 UTC")
}

// Book holds the blocks and the pauses that are in force. It is safe for concurrent use.
type Book struct {
	store store.Store
	now   func() time.Time
	// writing keeps the store and the memory in the same order of changes.
	writing sync.Mutex

	// current is nil after a change, until somebody next reads.
	current atomic.Pointer[snapshot]

	mu     sync.Mutex
	blocks map[string]*block.Block
	pauses map[string]Pause
	// lastSet lends its indexes to the next Set.
	lastSet *block.Set
}

// snapshot is what is in force until the next change. It is read without a lock.
type snapshot struct {
	// list has the oldest block first.
	list   []*block.Block
	set    *block.Set
	byName map[string]*block.Block
	pauses map[string]Pause
	// until is when the first block or pause ends. It is zero if none does.
	until time.Time
}

// Open reads the blocks and the pauses in s.
func Open(ctx context.Context, s store.Store, now func() time.Time) (*Book, error) {
	b := &Book{store: s, now: now, blocks: map[string]*block.Block{}, pauses: map[string]Pause{}}
	return b, store.Follow(ctx, s, store.Range{Bucket: store.Blocks}, b.apply)
}

// apply brings the memory in line with changes to the store. A record that cannot be read counts as deleted.
func (b *Book) apply(changes ...store.Change) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.current.Store(nil)
	for _, c := range changes {
		if rule, isPause := strings.CutPrefix(c.Key, pausePrefix); isPause {
			var p Pause
			delete(b.pauses, rule)
			if json.Unmarshal(c.Value, &p) == nil {
				b.pauses[rule] = p
			}
			continue
		}
		var stored block.Block
		delete(b.blocks, c.Key)
		if json.Unmarshal(c.Value, &stored) == nil {
			b.blocks[c.Key] = &stored
		}
	}
}

func (b *Book) read() *snapshot {
	if s := b.current.Load(); b.isCurrent(s) {
		return s
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if s := b.current.Load(); b.isCurrent(s) { // another reader was first
		return s
	}
	s := b.takeSnapshot()
	b.current.Store(s)
	return s
}

func (b *Book) isCurrent(s *snapshot) bool {
	return s != nil && (s.until.IsZero() || b.now().Before(s.until))
}

// takeSnapshot also forgets what has ended. The caller holds b.mu.
func (b *Book) takeSnapshot() *snapshot {
	s, now := &snapshot{}, b.now()
	hasEnded := func(until time.Time) bool {
		if until.After(now) && (s.until.IsZero() || until.Before(s.until)) {
			s.until = until
		}
		return !until.IsZero() && !until.After(now)
	}
	maps.DeleteFunc(b.blocks, func(_ string, stored *block.Block) bool { return hasEnded(stored.Until) })
	maps.DeleteFunc(b.pauses, func(_ string, p Pause) bool { return hasEnded(p.Until) })

	s.byName, s.pauses = maps.Clone(b.blocks), maps.Clone(b.pauses)
	s.list = slices.SortedFunc(maps.Values(b.blocks), func(x, y *block.Block) int {
		return cmp.Or(x.Time.Compare(y.Time), cmp.Compare(x.Value, y.Value), cmp.Compare(x.Kind, y.Kind))
	})
	s.set = b.lastSet.Replace(s.list)
	b.lastSet = s.set
	return s
}

// Set returns the blocks, ready for matching. It is nil if there are none.
func (b *Book) Set() *block.Set { return b.read().set }

// List returns the blocks, oldest first.
func (b *Book) List() []*block.Block { return slices.Clone(b.read().list) }

// Get returns the block with a name, or nil.
func (b *Book) Get(name string) *block.Block { return b.read().byName[name] }

// IsPaused reports whether a rule is paused.
func (b *Book) IsPaused(rule string) bool {
	_, isPaused := b.read().pauses[rule]
	return isPaused
}

// Pauses returns the pauses, in the order of their rules' names.
func (b *Book) Pauses() []Pause {
	return slices.SortedFunc(maps.Values(b.read().pauses), func(x, y Pause) int { return cmp.Compare(x.Rule, y.Rule) })
}

// Add puts a block in force. It replaces an earlier block of the same value.
func (b *Book) Add(ctx context.Context, added *block.Block) error {
	name := added.Name()
	b.mu.Lock()
	isFull := len(b.blocks) >= MaxBlocks && b.blocks[name] == nil
	b.mu.Unlock()
	if isFull {
		return fmt.Errorf("there are %d blocks already, which is the limit: move some into a [list]", MaxBlocks)
	}
	value, err := json.Marshal(added)
	if err != nil {
		return err
	}
	return b.write(ctx, store.Change{Bucket: store.Blocks, Key: name, Value: value, Expires: added.Until})
}

// Remove ends the block with a name.
func (b *Book) Remove(ctx context.Context, name string) error {
	return b.write(ctx, store.Change{Bucket: store.Blocks, Key: name})
}

// Pause puts a pause in force. It replaces an earlier pause of the same rule.
func (b *Book) Pause(ctx context.Context, p Pause) error {
	value, err := json.Marshal(p)
	if err != nil {
		return err
	}
	return b.write(ctx, store.Change{Bucket: store.Blocks, Key: pausePrefix + p.Rule, Value: value, Expires: p.Until})
}

// Resume ends the pause of a rule.
func (b *Book) Resume(ctx context.Context, rule string) error {
	return b.write(ctx, store.Change{Bucket: store.Blocks, Key: pausePrefix + rule})
}

func (b *Book) write(ctx context.Context, c store.Change) error {
	b.writing.Lock()
	defer b.writing.Unlock()
	var tx store.Tx
	tx.Add(c)
	tx.MakeDurable()
	if _, isShared := b.store.(store.Shared); !isShared { // a shared store has called apply by itself
		tx.AfterCommit(func() { b.apply(c) })
	}
	return tx.Commit(ctx, b.store)
}
