// Package replica lets several gates share one store in Redis or Valkey.
//
// Under PREFIX:FORMAT: there are these keys:
//
//	r:BUCKET:KEY     a record: its expiry in 8 bytes, then its value
//	i:BUCKET         a sorted set of that bucket's keys, for reading in order
//	s:BUCKET:SERIES  a stream, for history and campaigns
//	changes, serial  a stream of notices that name the mirrored records which changed, and their count
//	lease, lock:NAME which gate is the leader, and which gate holds a lock
//	probe            set for a second, to see that Redis takes writes
//
// PREFIX:format holds the format's version. Redis decides all that gates could disagree on.
//
// Redis (redis.go, read.go, write.go) is the plain store, in which each call is a round trip.
// Replica (replica.go) is what a running gate uses. It adds a local copy of the records that
// deliveries read (mirror.go), the choice of a leader (lease.go) and locks (lock.go).
package replica

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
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
	// maxNotices is how many notices Redis keeps. A gate that is further behind copies everything again.
	maxNotices = 10_000
)

// Redis is a store.Store that keeps nothing itself. Each call is a round trip.
type Redis struct {
	// client is a *redis.Client; see clientOf.
	client io.Closer
	// root is "PREFIX:", and base is "PREFIX:FORMAT:".
	root, base string
	now        func() time.Time
	scripts    scripts
}

// Dial returns the store under a prefix. It does not connect yet.
func Dial(a Address, prefix string, now func() time.Time) *Redis {
	logging.Disable() // the library's own log, on standard error; each failure is also returned
	return &Redis{
		client:  newClient(a),
		root:    prefix + ":",
		base:    fmt.Sprintf("%s:%d:", prefix, store.FormatVersion),
		now:     now,
		scripts: newScripts(),
	}
}

// clientOf returns the go-redis client. Its type is kept out of the fields and methods of Redis.
// Otherwise each package that can see a Redis compiles go-redis's generic code again, for seconds.
//
//go:noinline
func clientOf(r *Redis) *redis.Client { return r.client.(*redis.Client) }

//go:noinline
func newClient(a Address) *redis.Client {
	const (
		connections = 64
		// Nothing is retried, as a write whose answer was lost may have been made.
		noRetries = -1
	)
	var tlsConfig *tls.Config
	if a.TLS {
		tlsConfig = &tls.Config{MinVersion: tls.VersionTLS12}
	}
	if a.Master != "" {
		return redis.NewFailoverClient(&redis.FailoverOptions{
			MasterName: a.Master, SentinelAddrs: a.Hosts, SentinelPassword: a.SentinelPassword,
			Username: a.Username, Password: a.Password, DB: a.DB, TLSConfig: tlsConfig,
			Protocol: 2, DisableIdentity: true, PoolSize: connections,
			MaxRetries: noRetries, DialerRetries: 1, DialTimeout: timeout, ReadTimeout: timeout,
		})
	}
	network, addr := "unix", a.Socket
	if a.Socket == "" {
		network, addr = "tcp", a.Hosts[0]
	}
	return redis.NewClient(&redis.Options{
		Network: network, Addr: addr,
		Username: a.Username, Password: a.Password, DB: a.DB, TLSConfig: tlsConfig,
		Protocol: 2, DisableIdentity: true, PoolSize: connections,
		MaxRetries: noRetries, DialerRetries: 1, DialTimeout: timeout, ReadTimeout: timeout,
		MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
	})
}

// Close ends the connections.
func (r *Redis) Close() error { return r.client.Close() }

var errNewerFormat = errors.New("upgrade fedigate")

// Check refuses a store of a newer format, and reports whether there is one at all.
func (r *Redis) Check(ctx context.Context) (exists bool, err error) {
	text, err := clientOf(r).Get(ctx, r.root+"format").Result()
	if errors.Is(err, redis.Nil) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	version, err := strconv.Atoi(text)
	if err != nil || version > store.FormatVersion {
		return true, fmt.Errorf("the store in Redis has format %.20q and this fedigate reads up to %d: %w",
			text, store.FormatVersion, errNewerFormat)
	}
	return true, nil
}

// MarkCreated records that the store exists, by setting the format's version unless it is set.
func (r *Redis) MarkCreated(ctx context.Context) error {
	return clientOf(r).SetNX(ctx, r.root+"format", store.FormatVersion, 0).Err()
}

func (r *Redis) recordKey(bucket store.Bucket, key string) string {
	return r.base + "r:" + string(bucket) + ":" + key
}

func (r *Redis) indexKey(bucket store.Bucket) string { return r.base + "i:" + string(bucket) }

// pack returns a record as it is stored: its expiry in Unix milliseconds or 0, then its value.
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

// ttlMillis returns a time to live in milliseconds, or 0 for ever. It is relative, so that
// Redis's own clock plays no part.
func (r *Redis) ttlMillis(expires time.Time) int64 {
	if expires.IsZero() {
		return 0
	}
	return max(1, expires.Sub(r.now()).Milliseconds()+1)
}
