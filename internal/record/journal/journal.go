// Package journal is the decision log. It records everything that a rule or a check stopped or marked,
// with the explanation. Start with Record, and Journal.Stage, which adds one.
package journal

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base32"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"fedigate/internal/base/span"
	"fedigate/internal/store"
)

const (
	idLength = 16
	// idAlphabet is Crockford's base 32. Ids written in it sort like their bytes, and so by time.
	idAlphabet = "0123456789abcdefghjkmnpqrstvwxyz"
	// duplicateWindow is how long retries and further copies of an item share one record.
	duplicateWindow = span.Day
	// maxRefusalRetention is short, because anyone can cause refusals.
	maxRefusalRetention = 3 * span.Day
)

// Journal reads and writes the decision log. It is safe for concurrent use.
type Journal struct {
	store store.Store
	now   func() time.Time
	items itemLocks

	mu sync.Mutex
	// milli and serial are the parts of the latest id. Within one millisecond, serial counts up from a
	// random start.
	milli  int64
	serial uint32
}

// New returns the Journal in s.
func New(s store.Store, now func() time.Time) *Journal {
	return &Journal{store: s, now: now, items: itemLocks{locked: map[string]chan struct{}{}}}
}

// IsID reports whether text has the form of a decision's id.
func IsID(text string) bool {
	return len(text) == idLength && strings.Trim(strings.ToLower(text), idAlphabet) == ""
}

func formatID(milli int64, serial uint32) string {
	raw := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(nil, uint64(max(milli, 0))), serial)
	return base32.NewEncoding(idAlphabet).EncodeToString(raw[2:])
}

func (j *Journal) newID(now time.Time) string {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.serial++
	if now.UnixMilli() > j.milli {
		var random [4]byte
		_, _ = rand.Read(random[:]) // never fails
		j.milli, j.serial = now.UnixMilli(), binary.BigEndian.Uint32(random[:])>>1
	}
	return formatID(j.milli, j.serial)
}

// Stage gives r its id and time, and returns the changes that store it. The caller writes
// them along with its own. If r duplicates a recent decision, it gets that decision's id,
// and there are no changes.
func (j *Journal) Stage(ctx context.Context, r *Record, retention time.Duration) ([]store.Change, error) {
	r.Time = j.now().UTC()
	r.ID = j.newID(r.Time)
	if r.Verdict == Refuse {
		retention = min(retention, maxRefusalRetention)
	}

	var changes []store.Change
	// A moderator who repeats a command means it, so that is never a duplicate.
	if r.Item != "" && r.Cause != ByModerator {
		key := r.duplicateKey()
		earlierID, err := j.store.Get(ctx, store.Recorded, key)
		if err == nil {
			r.ID = string(earlierID)
			return nil, nil
		}
		if !errors.Is(err, store.ErrNotFound) {
			return nil, err
		}
		expires := r.Time.Add(min(retention, duplicateWindow))
		changes = append(changes, store.Change{Bucket: store.Recorded, Key: key, Value: []byte(r.ID), Expires: expires})
	}

	value, err := json.Marshal(r)
	decision := store.Change{Bucket: store.Decisions, Key: r.ID, Value: value, Expires: r.Time.Add(retention)}
	return append(changes, decision), err
}

// duplicateKey is equal for the same decision on the same item from the same carrier.
func (r *Record) duplicateKey() string {
	texts := []string{string(r.Kind), r.Item, r.Author, r.Carrier, r.Text, string(r.Verdict), string(r.Cause)}
	flags := []bool{r.Edited, r.Verified, r.Observed, r.Late}
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %q %t", r.Actions, append(texts, r.Rules...), flags))
	return string(sum[:16])
}

// Get returns the decision with an id, or store.ErrNotFound.
func (j *Journal) Get(ctx context.Context, id string) (Record, error) {
	return store.GetJSON[Record](ctx, j.store, store.Decisions, strings.ToLower(id))
}

// Each visits the decisions made since a time, newest first, until visit returns false.
func (j *Journal) Each(ctx context.Context, since time.Time, visit func(Record) bool) error {
	var decodeErr error
	newestFirst := store.Range{Bucket: store.Decisions, From: formatID(since.UnixMilli(), 0), Reverse: true}
	err := j.store.Scan(ctx, newestFirst, func(id string, value []byte) bool {
		var r Record
		if err := json.Unmarshal(value, &r); err != nil {
			decodeErr = fmt.Errorf("decision %s: %w", id, err)
			return true
		}
		return visit(r)
	})
	return errors.Join(err, decodeErr)
}

// Trim keeps at most maxKept decisions, and deletes the oldest ones. It also deletes those older
// than retention, because the admin may have shortened that since they were written.
func (j *Journal) Trim(ctx context.Context, maxKept int, retention time.Duration) error {
	oldestKept := formatID(j.now().Add(-retention).UnixMilli(), 0)
	seen := 0
	newestFirst := store.Range{Bucket: store.Decisions, From: oldestKept, Reverse: true}
	err := j.store.Scan(ctx, newestFirst, func(id string, _ []byte) bool {
		seen++
		if seen == maxKept {
			oldestKept = id
		}
		return seen < maxKept
	})
	if err != nil {
		return err
	}
	return j.deleteBefore(ctx, oldestKept)
}

// deleteBefore deletes the decisions whose ids sort before end, a batch at a time.
func (j *Journal) deleteBefore(ctx context.Context, end string) error {
	const batchSize = 1000
	remaining := store.Range{Bucket: store.Decisions, To: end}
	for {
		var batch []store.Change
		err := j.store.Scan(ctx, remaining, func(id string, _ []byte) bool {
			batch = append(batch, store.Change{Bucket: store.Decisions, Key: id})
			return len(batch) < batchSize
		})
		if err != nil || len(batch) == 0 {
			return err
		}
		if err := j.store.Write(ctx, store.Lazy, batch...); err != nil {
			return err
		}
		// A scan from the start would have to step over every deleted key again.
		remaining.From = batch[len(batch)-1].Key
	}
}
