package replica

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"math"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"fedigate/internal/base/panics"
	"fedigate/internal/store"
)

// retryEvery is how soon a Redis that was away is found to be back.
const retryEvery = 250 * time.Millisecond

// mirror is the state of a gate's copy of what is store.Mirrored. The stream of changes names
// records and holds no values, so the copy ends up right in whatever order it hears of them.
type mirror struct {
	// mu orders the changes that followers hear.
	mu        sync.Mutex
	followers []follower
	sleepers  []func()
	// unwritten is set while the copy is behind because the disk refused a change, and
	// doubted when it has to be compared with Redis anew.
	unwritten, doubted atomic.Bool
	// lost is set, until Lost is asked, if Redis came back without the store.
	lost atomic.Bool

	// heard is the latest notice whose records have been fetched.
	heard atomic.Int64

	// position and serial are the latest notice's. They belong to keepInStep.
	position string
	serial   int64
}

type follower struct {
	store.Range
	changed func(...store.Change)
}

func mirrored(bucket store.Bucket, key string) bool {
	for m := range store.Mirrored() {
		if m.Has(bucket, key) {
			return true
		}
	}
	return false
}

func allMirrored(over store.Range) bool {
	for m := range store.Mirrored() {
		if m.Has(over.Bucket, over.From) && (m.To == "" || over.To != "" && over.To <= m.To) {
			return true
		}
	}
	return false
}

// near reads from the mirror.
type near struct{ *Replica }

// Near implements store.Shared.
func (r *Replica) Near() store.Reader { return near{r} }

func (n near) Get(ctx context.Context, bucket store.Bucket, key string) ([]byte, error) {
	if n.mirror.unwritten.Load() || !mirrored(bucket, key) {
		return n.Replica.Get(ctx, bucket, key)
	}
	return n.local.Get(ctx, bucket, key)
}

// Follow implements store.Shared.
func (r *Replica) Follow(ctx context.Context, over store.Range, changed func(...store.Change)) error {
	r.mirror.mu.Lock()
	defer r.mirror.mu.Unlock()
	r.mirror.followers = append(r.mirror.followers, follower{over, changed})
	var from store.Reader = r.local
	if r.mirror.unwritten.Load() {
		from = r
	}
	return from.Scan(ctx, over, func(key string, value []byte) bool {
		r.pass(changed, store.Change{Bucket: over.Bucket, Key: key, Value: value})
		return true
	})
}

// pass hands a change to a follower. Keys are ids that strangers chose, and all gates get the
// same ones, at each start too.
func (r *Replica) pass(changed func(...store.Change), c store.Change) {
	_ = panics.Contain(r.log, "following a change met a bug", func() { changed(c) }, "bucket", c.Bucket) // logged there
}

// OnJob implements store.Shared.
func (r *Replica) OnJob(wake func()) {
	r.mirror.mu.Lock()
	defer r.mirror.mu.Unlock()
	r.mirror.sleepers = append(r.mirror.sleepers, wake)
}

func (r *Replica) wake() {
	r.mirror.mu.Lock()
	defer r.mirror.mu.Unlock()
	for _, wake := range r.mirror.sleepers {
		wake()
	}
}

// fetched stands for the notice of changes that have just been read from Redis.
const fetched = math.MaxInt64

// reflect brings into the mirror those of the changes that belong there, unless their notice has
// been heard: what was fetched then may be newer.
func (r *Replica) reflect(ctx context.Context, notice int64, changes []store.Change) {
	changes = slices.DeleteFunc(slices.Clone(changes), func(c store.Change) bool { return !mirrored(c.Bucket, c.Key) })
	if len(changes) == 0 {
		return
	}
	r.mirror.mu.Lock()
	defer r.mirror.mu.Unlock()
	if notice <= r.mirror.heard.Load() {
		return
	}
	durability := store.Lazy
	if slices.ContainsFunc(changes, func(c store.Change) bool { return c.Bucket == store.Meta }) { // for a start without Redis
		durability = store.Durable
	}
	err := r.local.Write(ctx, durability, changes...)
	if err != nil && !r.mirror.unwritten.Swap(true) {
		r.log.Warn("cannot keep a copy of the shared store on the disk, so each delivery asks Redis", "error", err)
	}
	for _, f := range r.mirror.followers {
		for _, c := range changes {
			if f.Has(c.Bucket, c.Key) {
				r.pass(f.changed, c)
			}
		}
	}
}

// keepInStep follows the stream of changes, and reconnects, until ctx ends.
func (r *Replica) keepInStep(ctx context.Context) {
	for ctx.Err() == nil {
		var err error
		if r.Failure() != nil || r.mirror.doubted.Swap(false) || r.mirror.unwritten.Load() && r.local.Failure() == nil {
			err = r.connect(ctx)
		} else {
			err = r.hear(ctx)
		}
		if ctx.Err() == nil && r.failed(ctx, err) != nil {
			select {
			case <-ctx.Done():
			case <-time.After(retryEvery):
			}
		}
	}
}

// connect compares the whole mirror with Redis, which may have lost data or be another server.
func (r *Replica) connect(ctx context.Context) error {
	exists, err := r.redis.Check(ctx)
	if err == nil && !exists {
		err = r.found(ctx)
	}
	if err != nil {
		return err
	}
	if err := r.redis.client.Set(ctx, r.redis.base+"probe", "", time.Second).Err(); err != nil { // a full one takes no writes
		return err
	}
	latest, err := r.redis.client.XRevRangeN(ctx, r.redis.base+"changes", "+", "-", 1).Result()
	r.mirror.position, r.mirror.serial = "0", 0
	if len(latest) > 0 {
		r.mirror.position, r.mirror.serial = latest[0].ID, serialOf(latest[0])
	}
	r.mirror.heard.Store(0) // its count may have begun anew
	unwritten := r.mirror.unwritten.Swap(false)
	for over := range store.Mirrored() {
		if err == nil {
			err = r.compare(ctx, over, unwritten)
		}
	}
	if err != nil {
		r.mirror.unwritten.CompareAndSwap(false, unwritten)
		return err
	}
	r.failure.Store(nil)
	r.wake()
	return r.beat(ctx) // only now, as a gate that cannot work must not lead
}

// found begins a store. If this gate has had one, Redis has lost it; other servers know
// the gate by its key, so that at least is put back.
func (r *Replica) found(ctx context.Context) error {
	var kept []store.Change
	err := r.local.Export(ctx, func(c store.Change) error {
		if c.Bucket == store.Meta && c.Key != store.FormatKey {
			c.Value = bytes.Clone(c.Value)
			kept = append(kept, c)
		}
		return nil
	})
	for _, c := range kept {
		if err == nil {
			_, err = r.redis.Claim(ctx, c)
		}
	}
	if err == nil {
		err = r.redis.Found(ctx)
	}
	if err == nil && len(kept) > 0 {
		r.log.Error("Redis has lost the store, with its bans, held items and log; see to it that it persists")
		r.mirror.lost.Store(true)
	}
	return err
}

// Lost reports, once, that Redis came back without the store.
func (r *Replica) Lost() bool { return r.mirror.lost.Swap(false) }

// compare makes one range of the mirror as it is in Redis. With all, followers hear even of
// what the mirror had right.
func (r *Replica) compare(ctx context.Context, over store.Range, all bool) error {
	most := largestPage(over.Bucket)
	for more := true; more; {
		part := over
		page, err := r.redis.page(ctx, &over, most)
		more = len(page) == most
		if more {
			part.To = over.From
		}
		have := map[string][]byte{}
		if err == nil {
			err = r.local.Scan(ctx, part, func(key string, value []byte) bool { have[key] = bytes.Clone(value); return true })
		}
		if err != nil {
			return err
		}
		page = slices.DeleteFunc(page, func(c store.Change) bool {
			value, had := have[c.Key]
			delete(have, c.Key)
			return !all && had == (c.Value != nil) && bytes.Equal(value, c.Value)
		})
		for key := range have {
			if part.Bucket != store.Meta || key != store.FormatKey { // the mirror's own
				page = append(page, store.Change{Bucket: part.Bucket, Key: key})
			}
		}
		r.reflect(ctx, fetched, page)
	}
	return nil
}

func serialOf(m redis.XMessage) int64 {
	text, _ := m.Values["n"].(string)
	n, _ := strconv.ParseInt(text, 10, 64) // one that is unreadable looks like a gap
	return n
}

// hear waits a moment for notices, and fetches the records that they name.
func (r *Replica) hear(ctx context.Context) error {
	const most = 256
	streams, err := r.redis.client.XRead(ctx, &redis.XReadArgs{Streams: []string{r.redis.base + "changes", r.mirror.position}, Count: most, Block: retryEvery}).Result()
	if errors.Is(err, redis.Nil) {
		return nil
	}
	if err != nil {
		return err
	}
	var names []name
	for _, m := range streams[0].Messages {
		var some []name
		text, _ := m.Values["names"].(string)
		if serialOf(m) != r.mirror.serial+1 || json.Unmarshal([]byte(text), &some) != nil {
			r.mirror.doubted.Store(true)
			return nil
		}
		names, r.mirror.position, r.mirror.serial = append(names, some...), m.ID, r.mirror.serial+1
	}
	all := len(names)
	names = slices.DeleteFunc(names, func(n name) bool { return n.Bucket == store.Outbox })
	if len(names) < all {
		defer r.wake()
	}
	changes, err := r.redis.fetch(ctx, names)
	if err == nil {
		r.mirror.heard.Store(r.mirror.serial)
		r.reflect(ctx, fetched, changes)
	}
	return err
}
