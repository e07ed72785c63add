// Package replica lets several gates share one store in Redis or Valkey.
//
// Under PREFIX:FORMAT: there are these keys:
//
//	r:BUCKET:KEY     a record: its expiry in 8 bytes, then its value
//	i:BUCKET         a sorted set of that bucket's keys, for reading in order
//	s:BUCKET:SERIES  a stream, for history and campaigns
//	changes, serial  a stream that names each changed record that gates mirror, and its count
//	lease, lock:NAME who does the work that only one gate may, and who is amid a change
//
// PREFIX:format holds the format's version. Redis decides all that gates could disagree on.
package replica

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"github.com/redis/go-redis/v9/maintnotifications"

	"fedigate/internal/replica/address"
	"fedigate/internal/store"
)

const (
	// timeout bounds each round trip.
	timeout    = 2 * time.Second
	expirySize = 8
	// changesKept is how far a gate may fall behind before it has to copy all anew.
	changesKept = 10_000
)

// Redis is a store.Store that keeps nothing itself. Each call is a round trip.
type Redis struct {
	client *redis.Client
	// root is the prefix, and base that with the format's version.
	root, base string
	now        func() time.Time
	scripts    scripts
}

// Dial returns the store under a prefix. It contacts nobody.
func Dial(a address.Address, prefix string, now func() time.Time) *Redis {
	logging.Disable() // the library's own log, on standard error; each failure is also returned
	var secure *tls.Config
	if a.TLS {
		secure = &tls.Config{MinVersion: tls.VersionTLS12}
	}
	r := &Redis{root: prefix + ":", base: fmt.Sprintf("%s:%d:", prefix, store.FormatVersion), now: now, scripts: newScripts()}
	// Nothing is retried, as a write whose answer was lost may have been made.
	const connections, noRetries = 64, -1
	if a.Master != "" {
		r.client = redis.NewFailoverClient(&redis.FailoverOptions{
			MasterName: a.Master, SentinelAddrs: a.Hosts, SentinelPassword: a.SentinelPassword, Username: a.Username, Password: a.Password, DB: a.DB, TLSConfig: secure,
			Protocol: 2, DisableIdentity: true, PoolSize: connections, MaxRetries: noRetries, DialerRetries: 1, DialTimeout: timeout, ReadTimeout: timeout,
		})
		return r
	}
	o := &redis.Options{
		Network: "unix", Addr: a.Socket, Username: a.Username, Password: a.Password, DB: a.DB, TLSConfig: secure,
		Protocol: 2, DisableIdentity: true, PoolSize: connections, MaxRetries: noRetries, DialerRetries: 1, DialTimeout: timeout, ReadTimeout: timeout,
		MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
	}
	if a.Socket == "" {
		o.Network, o.Addr = "tcp", a.Hosts[0]
	}
	r.client = redis.NewClient(o)
	return r
}

// Close ends its connections.
func (r *Redis) Close() error { return r.client.Close() }

var errNewer = errors.New("upgrade fedigate")

// Check refuses a store of a newer format, and reports whether there is one at all.
func (r *Redis) Check(ctx context.Context) (exists bool, err error) {
	text, err := r.client.Get(ctx, r.root+"format").Result()
	if errors.Is(err, redis.Nil) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	if version, err := strconv.Atoi(text); err != nil || version > store.FormatVersion {
		return true, fmt.Errorf("the store in Redis has format %.20q and this fedigate reads up to %d: %w", text, store.FormatVersion, errNewer)
	}
	return true, nil
}

// Found marks the store as being there.
func (r *Redis) Found(ctx context.Context) error {
	return r.client.SetNX(ctx, r.root+"format", store.FormatVersion, 0).Err()
}

func (r *Redis) recordKey(bucket store.Bucket, key string) string {
	return r.base + "r:" + string(bucket) + ":" + key
}

func (r *Redis) indexKey(bucket store.Bucket) string { return r.base + "i:" + string(bucket) }

func pack(value []byte, expires time.Time) []byte {
	stored := make([]byte, expirySize, expirySize+len(value))
	if !expires.IsZero() {
		binary.BigEndian.PutUint64(stored, uint64(expires.UnixMilli()))
	}
	return append(stored, value...)
}

// unpack returns the Change that would set a stored record, or delete one that has expired.
func (r *Redis) unpack(bucket store.Bucket, key, stored string) store.Change {
	c := store.Change{Bucket: bucket, Key: key}
	if len(stored) < expirySize {
		return c
	}
	raw := []byte(stored)
	if at := int64(binary.BigEndian.Uint64(raw)); at != 0 {
		if c.Expires = time.UnixMilli(at); !c.Expires.After(r.now()) {
			return store.Change{Bucket: bucket, Key: key}
		}
	}
	c.Value = raw[expirySize:]
	return c
}

// life is a time to live in milliseconds, or 0 for ever. Redis's own clock plays no part.
func (r *Redis) life(expires time.Time) int64 {
	if expires.IsZero() {
		return 0
	}
	return max(1, expires.Sub(r.now()).Milliseconds()+1)
}

// Get implements store.Store. Like the embedded store, it outlasts a spent budget.
func (r *Redis) Get(ctx context.Context, bucket store.Bucket, key string) ([]byte, error) {
	found, err := r.fetch(context.WithoutCancel(ctx), []name{{bucket, []byte(key)}})
	if err != nil {
		return nil, err
	} else if found[0].Value == nil {
		return nil, store.ErrNotFound
	}
	return found[0].Value, nil
}

// name identifies a record. Its JSON form is in the stream of changes.
type name struct {
	Bucket store.Bucket `json:"b"`
	Key    []byte       `json:"k,omitempty"`
}

// fetch returns each record as the Change that would make it so.
func (r *Redis) fetch(ctx context.Context, names []name) ([]store.Change, error) {
	if len(names) == 0 {
		return nil, nil
	}
	keys := make([]string, len(names))
	for i, n := range names {
		keys[i] = r.recordKey(n.Bucket, string(n.Key))
	}
	values, err := r.client.MGet(ctx, keys...).Result()
	changes := make([]store.Change, len(values))
	for i, value := range values {
		stored, _ := value.(string) // nil if absent
		changes[i] = r.unpack(names[i].Bucket, string(names[i].Key), stored)
	}
	return changes, err
}

// keys returns the first n keys of a range, and narrows the range to the rest.
func (r *Redis) keys(ctx context.Context, rest *store.Range, n int) ([]string, error) {
	by := &redis.ZRangeBy{Min: "[" + rest.From, Max: "+", Count: int64(n)}
	if rest.To != "" {
		by.Max = "(" + rest.To
	}
	read := r.client.ZRangeByLex
	if rest.Reverse {
		read = r.client.ZRevRangeByLex
	}
	keys, err := read(ctx, r.indexKey(rest.Bucket), by).Result()
	if len(keys) == 0 {
		return nil, err
	}
	switch last := keys[len(keys)-1]; {
	case !rest.Reverse:
		rest.From = last + "\x00"
	case last == "": // which as a bound would be open
		rest.From, rest.To = "\x00", "\x00"
	default:
		rest.To = last
	}
	return keys, nil
}

// page is keys with their records. Those that are gone come as deletions.
func (r *Redis) page(ctx context.Context, rest *store.Range, n int) ([]store.Change, error) {
	keys, err := r.keys(ctx, rest, n)
	if err != nil {
		return nil, err
	}
	names := make([]name, len(keys))
	for i, key := range keys {
		names[i] = name{rest.Bucket, []byte(key)}
	}
	return r.fetch(ctx, names)
}

// largestPage keeps an answer within the timeout where records can have megabytes.
func largestPage(bucket store.Bucket) int {
	return cmp.Or(map[store.Bucket]int{store.Lists: 2, store.Held: 32, store.Sample: 128}[bucket], 512)
}

// pages visits a range a page at a time. Most readers want only the first few records.
func (r *Redis) pages(ctx context.Context, rest store.Range, visit func([]store.Change) (more bool, err error)) error {
	const first = 8
	largest := largestPage(rest.Bucket)
	for n := min(first, largest); ; n = min(4*n, largest) {
		page, err := r.page(ctx, &rest, n)
		if err != nil {
			return err
		}
		if more, err := visit(page); !more || err != nil || len(page) < n {
			return err
		}
	}
}

// Scan implements store.Store. It is no snapshot: it may see a write that comes meanwhile.
func (r *Redis) Scan(ctx context.Context, over store.Range, visit func(key string, value []byte) bool) error {
	if over.Bucket == store.History {
		return r.scanSeries(ctx, over, visit)
	}
	return r.pages(ctx, over, func(page []store.Change) (bool, error) {
		return !slices.ContainsFunc(page, func(c store.Change) bool { return c.Value != nil && !visit(c.Key, c.Value) }), nil
	})
}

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

func mirrored(bucket store.Bucket, key string) bool {
	return slices.ContainsFunc(store.Mirrored(), func(r store.Range) bool { return r.Has(bucket, key) })
}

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
		if jobs = jobs || c.Bucket == store.Outbox && c.Value != nil; mirrored(c.Bucket, c.Key) {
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
