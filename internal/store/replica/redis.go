// Package replica lets several gates share one store in Redis or Valkey.
//
// Under PREFIX:FORMAT: there are these keys:
//
//	r:BUCKET:KEY     a record: its expiry in 8 bytes, then its value
//	i:BUCKET         a sorted set of that bucket's keys, for reading in order
//	s:BUCKET:SERIES  a stream, for history and campaigns
//	changes, serial  a stream that names each changed record that gates mirror, and its count
//	lease, lock:NAME who does the work that only one gate may, and who is amid a change
//	probe            set for a second, to see that Redis takes writes
//
// PREFIX:format holds the format's version. Redis decides all that gates could disagree on.
package replica

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"github.com/redis/go-redis/v9/maintnotifications"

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
func Dial(a Address, prefix string, now func() time.Time) *Redis {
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
	}
	if err != nil {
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
		c.Expires = time.UnixMilli(at)
		if !c.Expires.After(r.now()) {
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
