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
	_, err := r.write(ctx, false, changes)
	return err
}

// Claim implements store.Store.
func (r *Redis) Claim(ctx context.Context, c store.Change) ([]byte, error) {
	for {
		done, err := r.write(ctx, true, []store.Change{c})
		stands := done.stands
		if err != nil || stands == "" {
			return c.Value, err
		}
		if value := r.unpack(c.Bucket, c.Key, stands).Value; value != nil {
			return value, nil
		}
		// It has expired by the gate's clock, a moment before it does in Redis.
		if err := r.scripts.release.Run(context.WithoutCancel(ctx), r.client, []string{r.recordKey(c.Bucket, c.Key)}, stands).Err(); err != nil {
			return nil, err
		}
	}
}

var errLapsed = fmt.Errorf("%w: the change took so long that another gate has gone ahead", store.ErrAway)

// written is the answer to a write.
type written struct {
	// stands is the record that kept it from being made.
	stands string
	// notice is its number in the stream of changes, or 0.
	notice int64
}

// write applies changes. With unlessSet it does nothing if the first one's record is there.
func (r *Redis) write(ctx context.Context, unlessSet bool, changes []store.Change) (done written, err error) {
	if len(changes) == 0 {
		return done, nil
	}
	var news []name
	jobs := false
	steps := make([]any, 0, 5*len(changes))
	for _, c := range changes {
		switch {
		case c.Bucket == store.History && c.Value == nil: // a series forgets by itself
		case c.Bucket == store.History:
			series := c.Key[:min(len(c.Key), store.SeriesLength)]
			steps = append(steps, "add", r.seriesKey(c.Bucket, series), c.Key[len(series):], pack(c.Value, c.Expires), r.life(c.Expires))
		case c.Value == nil:
			steps = append(steps, "delete", string(c.Bucket), c.Key, "", 0)
		default:
			steps = append(steps, "set", string(c.Bucket), c.Key, pack(c.Value, c.Expires), r.life(c.Expires))
		}
		jobs = jobs || c.Bucket == store.Outbox && c.Value != nil
		if mirrored(c.Bucket, c.Key) {
			news = append(news, name{c.Bucket, []byte(c.Key)})
		}
	}
	if jobs {
		news = append(news, name{Bucket: store.Outbox})
	}
	var notice []byte
	if len(news) > 0 {
		notice, _ = json.Marshal(news) // plain fields
	}
	var locks, tokens []string
	for l, _ := ctx.Value(lockKey{}).(*lock); l != nil; l = l.outer {
		locks, tokens = append(locks, l.key), append(tokens, l.token)
	}
	args := append([]any{r.base, strings.Join(tokens, ""), unlessSet, notice, changesKept}, steps...)
	answer, err := r.scripts.write.Run(context.WithoutCancel(ctx), r.client, locks, args...).Result()
	if answer == int64(-1) {
		return done, errLapsed
	}
	done.stands, _ = answer.(string)
	done.notice, _ = answer.(int64)
	return done, err
}
