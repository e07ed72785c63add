package replica

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"

	"fedigate/internal/store"
)

// Write implements store.Store. What survives a crash of Redis is up to its configuration.
func (r *Redis) Write(ctx context.Context, _ store.Durability, changes ...store.Change) error {
	_, err := r.write(ctx, always, changes)
	return err
}

// Claim implements store.Store.
func (r *Redis) Claim(ctx context.Context, c store.Change) ([]byte, error) {
	for {
		done, err := r.write(ctx, unlessSet, []store.Change{c})
		if err != nil || done.existing == "" {
			return c.Value, err
		}
		if value := r.unpack(c.Bucket, c.Key, done.existing).Value; value != nil {
			return value, nil
		}
		// The record has expired by the gate's clock, a moment before it does in Redis. Delete it and try again.
		keys := []string{r.recordKey(c.Bucket, c.Key)}
		err = r.scripts.release.Run(context.WithoutCancel(ctx), clientOf(r), keys, done.existing).Err()
		if err != nil {
			return nil, err
		}
	}
}

var errLockExpired = fmt.Errorf("%w: the change took so long that another gate has gone ahead", store.ErrAway)

// writeResult is the answer to a write.
type writeResult struct {
	// existing is the stored record that kept an unlessSet write from being made.
	existing string
	// serial is the number of the write's notice, or 0 if it needed none.
	serial int64
}

// writeCondition says when a write is made.
type writeCondition bool

const (
	always writeCondition = false
	// unlessSet does nothing if the record of the first change exists.
	unlessSet writeCondition = true
)

// write applies changes in one step, unless one of the locks in ctx has expired.
func (r *Redis) write(ctx context.Context, when writeCondition, changes []store.Change) (done writeResult, err error) {
	if len(changes) == 0 {
		return done, nil
	}
	var locks, tokens []string
	for l, _ := ctx.Value(lockKey{}).(*lock); l != nil; l = l.outer {
		locks = append(locks, l.key)
		tokens = append(tokens, l.token)
	}
	args := make([]any, 0, 5+5*len(changes))
	args = append(args, r.base, strings.Join(tokens, ""), bool(when), noticeOf(changes), maxNotices)
	for _, c := range changes {
		args = r.appendStep(args, c)
	}

	answer, err := r.scripts.write.Run(context.WithoutCancel(ctx), clientOf(r), locks, args...).Result()
	if answer == int64(-1) {
		return done, errLockExpired
	}
	done.existing, _ = answer.(string)
	done.serial, _ = answer.(int64)
	return done, err
}

// appendStep appends the five arguments with which the write script makes one change.
func (r *Redis) appendStep(args []any, c store.Change) []any {
	switch {
	case c.Bucket == store.History && c.Value == nil:
		return args // a series drops its old values by itself
	case c.Bucket == store.History:
		series := c.Key[:min(len(c.Key), store.SeriesLength)]
		return append(args, "add", r.seriesKey(c.Bucket, series), c.Key[len(series):], pack(c.Value, c.Expires), r.ttlMillis(c.Expires))
	case c.Value == nil:
		return append(args, "delete", string(c.Bucket), c.Key, "", 0)
	default:
		return append(args, "set", string(c.Bucket), c.Key, pack(c.Value, c.Expires), r.ttlMillis(c.Expires))
	}
}

// noticeOf returns the notice that tells the gates of changes, or nil if they need none. It names
// each mirrored record. It also names the Outbox if a job was added, which wakes the leader.
func noticeOf(changes []store.Change) []byte {
	var changed []recordName
	addsJob := false
	for _, c := range changes {
		addsJob = addsJob || c.Bucket == store.Outbox && c.Value != nil
		if isMirrored(c.Bucket, c.Key) {
			changed = append(changed, recordName{c.Bucket, []byte(c.Key)})
		}
	}
	if addsJob {
		changed = append(changed, recordName{Bucket: store.Outbox})
	}
	if len(changed) == 0 {
		return nil
	}
	notice, _ := json.Marshal(changed) // cannot fail for these fields
	return notice
}
