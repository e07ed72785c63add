// Package journal is the decision log: everything that a rule or a check stopped
// or marked, with its explanation.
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
	// idAlphabet is Crockford's, whose order is that of the bytes that it encodes.
	idAlphabet = "0123456789abcdefghjkmnpqrstvwxyz"
	// copiesWithin is how long retries and second copies share a record.
	copiesWithin = span.Day
	// Anyone can cause refusals, so they are kept for less long.
	refusalsKept = 3 * span.Day
)

// Journal is safe for concurrent use.
type Journal struct {
	store store.Store
	now   func() time.Time
	turns turns

	mu sync.Mutex
	// The latest id. Those of one millisecond count up from a random start.
	milli  int64
	serial uint32
}

// New returns the Journal in s.
func New(s store.Store, now func() time.Time) *Journal {
	return &Journal{store: s, now: now, turns: turns{busy: map[string]chan struct{}{}}}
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

// Stage gives r its id and time, and returns the changes that record it, for the
// caller to write along with its own. If r is another copy of a decision on
// record, it gets that one's id and there are no changes.
func (j *Journal) Stage(ctx context.Context, r *Record, retention time.Duration) ([]store.Change, error) {
	r.Time = j.now().UTC()
	var changes []store.Change
	if r.Verdict == Refuse {
		retention = min(retention, refusalsKept)
	}
	r.ID = j.newID(r.Time)
	if r.Item != "" && r.Cause != ByModerator { // who does not repeat itself by accident
		key := r.sameness()
		id, err := j.store.Get(ctx, store.Recorded, key)
		switch {
		case err == nil:
			r.ID = string(id)
			return nil, nil
		case !errors.Is(err, store.ErrNotFound):
			return nil, err
		}
		changes = append(changes, store.Change{Bucket: store.Recorded, Key: key, Value: []byte(r.ID), Expires: r.Time.Add(min(retention, copiesWithin))})
	}
	value, err := json.Marshal(r)
	return append(changes, store.Change{Bucket: store.Decisions, Key: r.ID, Value: value, Expires: r.Time.Add(retention)}), err
}

// sameness is equal for the same decision on the same item from the same carrier.
func (r *Record) sameness() string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %q %t", r.Actions, append([]string{
		string(r.Kind), r.Item, r.Author, r.Carrier, r.Text, string(r.Verdict), string(r.Cause),
	}, r.Rules...), []bool{r.Edited, r.Verified, r.Observed, r.Late}))
	return string(sum[:16])
}

// Get returns the decision with an id, or store.ErrNotFound.
func (j *Journal) Get(ctx context.Context, id string) (Record, error) {
	return store.GetJSON[Record](ctx, j.store, store.Decisions, strings.ToLower(id))
}

// Each visits the decisions made since a time, newest first, until visit returns false.
func (j *Journal) Each(ctx context.Context, since time.Time, visit func(Record) bool) error {
	var broken error
	err := j.store.Scan(ctx, store.Range{Bucket: store.Decisions, From: formatID(since.UnixMilli(), 0), Reverse: true}, func(id string, value []byte) bool {
		var r Record
		if err := json.Unmarshal(value, &r); err != nil {
			broken = fmt.Errorf("decision %s: %w", id, err)
			return true
		}
		return visit(r)
	})
	return errors.Join(err, broken)
}

// Trim deletes all but the newest decisions, and those older than retention,
// which may have been shortened since they were written.
func (j *Journal) Trim(ctx context.Context, newest int, retention time.Duration) error {
	const chunk = 1000
	before, seen := formatID(j.now().Add(-retention).UnixMilli(), 0), 0
	err := j.store.Scan(ctx, store.Range{Bucket: store.Decisions, From: before, Reverse: true}, func(id string, _ []byte) bool {
		seen++
		if seen == newest {
			before = id
		}
		return seen < newest
	})
	for from := ""; err == nil; {
		var old []store.Change
		err = j.store.Scan(ctx, store.Range{Bucket: store.Decisions, From: from, To: before}, func(id string, _ []byte) bool {
			old = append(old, store.Change{Bucket: store.Decisions, Key: id})
			return len(old) < chunk
		})
		if err != nil || len(old) == 0 {
			break
		}
		from = old[len(old)-1].Key // or each scan would step over all that was deleted before
		err = j.store.Write(ctx, store.Lazy, old...)
	}
	return err
}
