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

// mirror is the state of a gate's local copy of the store.Mirrored ranges.
//
// Each write to such a range adds a notice to a stream in Redis. A notice names records and holds
// no values. The gate fetches the records themselves, so the copy ends up right in whatever order
// the gate learns of the changes.
type mirror struct {
	// mu guards the two lists, and makes all followers see the changes in one order.
	mu           sync.Mutex
	followers    []follower
	jobListeners []func()

	// diskBehind is set while the copy is behind because the disk refused a change.
	diskBehind atomic.Bool
	// needsSync is set when the whole copy has to be compared with Redis again.
	needsSync atomic.Bool
	// lost is set if Redis came back without the store, until TakeLost reports that.
	lost atomic.Bool
	// appliedSerial is the number of the latest notice whose records have been fetched.
	appliedSerial atomic.Int64

	// position and serial are the stream id and the number of the latest notice that was read.
	// Only keepMirrorCurrent uses them.
	position string
	serial   int64
}

type follower struct {
	store.Range
	changed func(...store.Change)
}

func isMirrored(bucket store.Bucket, key string) bool {
	for m := range store.Mirrored() {
		if m.Has(bucket, key) {
			return true
		}
	}
	return false
}

func isWhollyMirrored(keyRange store.Range) bool {
	for m := range store.Mirrored() {
		endsWithin := m.To == "" || keyRange.To != "" && keyRange.To <= m.To
		if m.Has(keyRange.Bucket, keyRange.From) && endsWithin {
			return true
		}
	}
	return false
}

// mirrorReader reads from the local copy where it can, and otherwise from Redis.
type mirrorReader struct{ *Replica }

// Near implements store.Shared.
func (r *Replica) Near() store.Reader { return mirrorReader{r} }

func (n mirrorReader) Get(ctx context.Context, bucket store.Bucket, key string) ([]byte, error) {
	if n.mirror.diskBehind.Load() || !isMirrored(bucket, key) {
		return n.Replica.Get(ctx, bucket, key)
	}
	return n.local.Get(ctx, bucket, key)
}

// Follow implements store.Shared.
func (r *Replica) Follow(ctx context.Context, keyRange store.Range, changed func(...store.Change)) error {
	r.mirror.mu.Lock()
	defer r.mirror.mu.Unlock()
	r.mirror.followers = append(r.mirror.followers, follower{keyRange, changed})
	var from store.Reader = r.local
	if r.mirror.diskBehind.Load() {
		from = r
	}
	return from.Scan(ctx, keyRange, func(key string, value []byte) bool {
		r.callFollower(changed, store.Change{Bucket: keyRange.Bucket, Key: key, Value: value})
		return true
	})
}

// callFollower passes a change to a follower, and contains a panic in it. Strangers choose the
// keys, so one key that meets a bug would otherwise crash every gate, at each start too.
func (r *Replica) callFollower(changed func(...store.Change), c store.Change) {
	_ = panics.Contain(r.log, "following a change met a bug", func() { changed(c) }, "bucket", c.Bucket) // logged there
}

// OnJob implements store.Shared.
func (r *Replica) OnJob(wake func()) {
	r.mirror.mu.Lock()
	defer r.mirror.mu.Unlock()
	r.mirror.jobListeners = append(r.mirror.jobListeners, wake)
}

func (r *Replica) wakeWorkers() {
	r.mirror.mu.Lock()
	defer r.mirror.mu.Unlock()
	for _, wake := range r.mirror.jobListeners {
		wake()
	}
}

// justFetched is given to applyToMirror in place of a serial number, for records that have just
// been read from Redis. They are always applied.
const justFetched = math.MaxInt64

// applyToMirror writes the mirrored ones among the changes to the local copy, and tells the
// followers. It does nothing if their notice has been applied already, since the records that
// were fetched for that notice may be newer.
func (r *Replica) applyToMirror(ctx context.Context, notice int64, changes []store.Change) {
	changes = slices.DeleteFunc(slices.Clone(changes), func(c store.Change) bool { return !isMirrored(c.Bucket, c.Key) })
	if len(changes) == 0 {
		return
	}
	r.mirror.mu.Lock()
	defer r.mirror.mu.Unlock()
	if notice <= r.mirror.appliedSerial.Load() {
		return
	}
	durability := store.Lazy
	// A gate needs Meta to start while Redis is away.
	if slices.ContainsFunc(changes, func(c store.Change) bool { return c.Bucket == store.Meta }) {
		durability = store.Durable
	}
	err := r.local.Write(ctx, durability, changes...)
	if err != nil && !r.mirror.diskBehind.Swap(true) {
		r.log.Warn("cannot keep a copy of the shared store on the disk, so each delivery asks Redis", "error", err)
	}
	for _, f := range r.mirror.followers {
		for _, c := range changes {
			if f.Has(c.Bucket, c.Key) {
				r.callFollower(f.changed, c)
			}
		}
	}
}

// keepMirrorCurrent reads the notices, and reconnects after a failure, until ctx ends.
func (r *Replica) keepMirrorCurrent(ctx context.Context) {
	for ctx.Err() == nil {
		var err error
		diskIsBack := r.mirror.diskBehind.Load() && r.local.Failure() == nil
		if r.Failure() != nil || r.mirror.needsSync.Swap(false) || diskIsBack {
			err = r.connect(ctx)
		} else {
			err = r.readNotices(ctx)
		}
		if ctx.Err() == nil && r.noteFailure(ctx, err) != nil {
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
		err = r.createStore(ctx)
	}
	if err != nil {
		return err
	}
	// A Redis that is full answers reads but refuses writes, and must still count as away.
	if err := clientOf(r.redis).Set(ctx, r.redis.base+"probe", "", time.Second).Err(); err != nil {
		return err
	}
	latest, err := clientOf(r.redis).XRevRangeN(ctx, r.redis.base+"changes", "+", "-", 1).Result()
	r.mirror.position, r.mirror.serial = "0", 0
	if len(latest) > 0 {
		r.mirror.position, r.mirror.serial = latest[0].ID, serialOf(latest[0])
	}
	r.mirror.appliedSerial.Store(0) // Redis may have begun to count from zero again
	unwritten := r.mirror.diskBehind.Swap(false)
	for keyRange := range store.Mirrored() {
		if err == nil {
			err = r.syncRange(ctx, keyRange, unwritten)
		}
	}
	if err != nil {
		r.mirror.diskBehind.CompareAndSwap(false, unwritten)
		return err
	}
	r.failure.Store(nil)
	r.wakeWorkers()
	return r.renewLease(ctx) // only now, as a gate that cannot work must not lead
}

// createStore begins a new store in Redis. If this gate has a copy of one, Redis has lost it. Other
// servers know the gate by its key, so Meta at least is put back.
func (r *Replica) createStore(ctx context.Context) error {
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
		err = r.redis.MarkCreated(ctx)
	}
	if err == nil && len(kept) > 0 {
		r.log.Error("Redis has lost the store, with its bans, held items and log; see to it that it persists")
		r.mirror.lost.Store(true)
	}
	return err
}

// TakeLost reports, once, that Redis came back without the store.
func (r *Replica) TakeLost() bool { return r.mirror.lost.Swap(false) }

// syncRange makes one range of the local copy equal to Redis. With reportAll, followers also get
// the records that the copy already had right.
func (r *Replica) syncRange(ctx context.Context, rest store.Range, reportAll bool) error {
	pageSize := maxPageSize(rest.Bucket)
	for more := true; more; {
		covered := rest
		page, err := r.redis.page(ctx, &rest, pageSize)
		if err != nil {
			return err
		}
		more = len(page) == pageSize
		if more {
			covered.To = rest.From
		}

		local := map[string][]byte{}
		err = r.local.Scan(ctx, covered, func(key string, value []byte) bool {
			local[key] = bytes.Clone(value)
			return true
		})
		if err != nil {
			return err
		}

		var changes []store.Change
		for _, c := range page {
			value, inCopy := local[c.Key]
			delete(local, c.Key)
			same := inCopy == (c.Value != nil) && bytes.Equal(value, c.Value)
			if reportAll || !same {
				changes = append(changes, c)
			}
		}
		// Redis does not have the keys that are left. The local store's own format must stay.
		for key := range local {
			if covered.Bucket != store.Meta || key != store.FormatKey {
				changes = append(changes, store.Change{Bucket: covered.Bucket, Key: key})
			}
		}
		r.applyToMirror(ctx, justFetched, changes)
	}
	return nil
}

func serialOf(m redis.XMessage) int64 {
	text, _ := m.Values["n"].(string)
	n, _ := strconv.ParseInt(text, 10, 64) // an unreadable number looks like a missed notice
	return n
}

// readNotices waits a moment for notices, and fetches the records that they name.
func (r *Replica) readNotices(ctx context.Context) error {
	const maxAtOnce = 256
	streams, err := clientOf(r.redis).XRead(ctx, &redis.XReadArgs{
		Streams: []string{r.redis.base + "changes", r.mirror.position},
		Count:   maxAtOnce,
		Block:   retryEvery,
	}).Result()
	if errors.Is(err, redis.Nil) {
		return nil
	}
	if err != nil {
		return err
	}
	var names []recordName
	for _, m := range streams[0].Messages {
		var some []recordName
		text, _ := m.Values["names"].(string)
		missedOne := serialOf(m) != r.mirror.serial+1
		if missedOne || json.Unmarshal([]byte(text), &some) != nil {
			r.mirror.needsSync.Store(true)
			return nil
		}
		names = append(names, some...)
		r.mirror.position = m.ID
		r.mirror.serial++
	}

	// The name of the Outbox stands for a new job. There is no record to fetch for it.
	all := len(names)
	names = slices.DeleteFunc(names, func(n recordName) bool { return n.Bucket == store.Outbox })
	if len(names) < all {
		defer r.wakeWorkers()
	}
	changes, err := r.redis.fetch(ctx, names)
	if err == nil {
		r.mirror.appliedSerial.Store(r.mirror.serial)
		r.applyToMirror(ctx, justFetched, changes)
	}
	return err
}
