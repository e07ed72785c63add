package ledger

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"strings"
	"sync"
	"time"

	"fedigate/internal/base/domain"
	"fedigate/internal/base/span"
	"fedigate/internal/match/action"
	"fedigate/internal/store"
)

// expiredStrikesKept is how long a strike is still counted as expired.
const expiredStrikesKept = 365 * span.Day

// Mark says that an action is in force, or was done lately, so that it is not
// repeated. Its JSON form is stored.
type Mark struct {
	// Entry is the ID of the action, and Decision and Rule say where that came from.
	Entry    string `json:"entry"`
	Decision string `json:"decision"`
	Rule     string `json:"rule"`
	// Until is zero for ever.
	Until time.Time `json:"until,omitzero"`
	// Term is the duration that was asked for.
	Term time.Duration `json:"term_ns,omitempty"`
	// Waiting is set while the action waits at the breaker, and has no effect.
	Waiting bool `json:"waiting,omitempty"`
	// Fingerprint is the Subject's. Only a precedent has it.
	Fingerprint string `json:"fingerprint,omitempty"`
}

// InForce reports whether the Mark has an effect at a time.
func (m Mark) InForce(now time.Time) bool {
	return !m.Waiting && (m.Until.IsZero() || now.Before(m.Until))
}

// Place is the store key of a Mark. Actions that repeat each other have the same Place.
type Place struct {
	Bucket store.Bucket
	Key    string
}

func markKey(subject string, name action.Name, detail string) string {
	return subject + "\x00" + string(name) + "\x00" + detail
}

// Place returns where e's Mark belongs.
func (e *Entry) Place() Place {
	if e.Spec().BlocksDeliveries {
		return Place{store.Bans, e.Object()}
	}
	subject, detail := e.markKeyParts()
	return Place{store.Marks, markKey(subject, e.Name, detail)}
}

// markKeyParts returns the values that two entries share if one repeats the other.
// They are part of stored keys.
func (e *Entry) markKeyParts() (subject, detail string) {
	once := e.Spec().Once
	if e.Rule == ByHand && (e.Name == action.Note || e.Name == action.Message) {
		once = action.NoLimit // a moderator may write as often as they like
	}
	switch once {
	case action.NoLimit:
		return e.Object(), e.ID
	case action.PerItem:
		return e.Author, cmp.Or(e.Item, e.ID)
	case action.PerItemAndRule:
		return e.Author, e.Item + "\x00" + e.Rule
	case action.PerCommunity:
		return e.Author, e.Community
	case action.PerRule:
		return e.Author, e.Rule
	case action.PerText:
		return e.Author, strings.ToLower(e.Text)
	case action.PerTarget:
	}
	switch {
	case e.Target() != action.Item:
		return e.Object(), ""
	case e.Name == action.Pin && e.Site:
		return e.Author, e.Item + "\x00site"
	default:
		return e.Author, e.Item
	}
}

// Precedent returns the place of the mark that says that e's rule has acted on e's item. That mark
// stays after an undo and after the action ends, so that a boost of the item does not bring the action
// back.
func (e *Entry) Precedent() Place {
	return Place{store.Marks, markKey(e.Item, "precedent", e.Author+"\x00"+e.Rule+"\x00"+string(e.Name))}
}

// Restored returns the place that says that a moderator has put an item back. Rules
// then leave it, and its author, alone.
func Restored(item string) Place { return Place{store.Marks, markKey(item, action.Restore, "")} }

// RestoreNotice returns the place that says that an author was lately told of a restoration.
func RestoreNotice(author string) Place { return Place{store.Marks, markKey(author, "told", "")} }

// Allowed returns the place that says that no rule or list may shut a server out.
func Allowed(host string) Place { return Place{store.Marks, markKey(host, action.AllowHost, "")} }

// Counted returns the place that says that the breaker has counted an object in one of its rounds.
func Counted(object, round string) Place {
	return Place{store.Marks, markKey(object, "counted", round)}
}

// Reversal returns the place that says that an action like e is being taken back.
func (e *Entry) Reversal() Place {
	return Place{store.Marks, markKey(e.Object(), "reversal", string(e.Name))}
}

// restoring is the name in the keys of Entry.Restoring.
const restoring action.Name = "restoring"

// Restoring returns the place that says that the item which e removed is being put back.
func (e *Entry) Restoring() Place { return Place{store.Marks, markKey(e.Author, restoring, e.ID)} }

// Change returns the change that sets the Mark at p, or clears it if m is nil.
func (p Place) Change(m *Mark, name action.Name) (store.Change, error) {
	c := store.Change{Bucket: p.Bucket, Key: p.Key}
	if m == nil {
		return c, nil
	}
	c.Expires = m.Until
	if name == action.Strike {
		c.Expires = m.Until.Add(expiredStrikesKept)
	}
	var err error
	c.Value, err = json.Marshal(m)
	return c, err
}

// Marks reads what is in force. It holds the bans in memory, since every delivery
// is checked against them. It is safe for concurrent use.
type Marks struct {
	store store.Reader
	now   func() time.Time

	mu   sync.RWMutex
	bans map[string]Mark
}

// LoadMarks reads the bans in s, and follows those that other gates make.
func LoadMarks(ctx context.Context, s store.Reader, now func() time.Time) (*Marks, error) {
	m := &Marks{store: s, now: now, bans: map[string]Mark{}}
	return m, store.Follow(ctx, s, store.Range{Bucket: store.Bans}, m.Written)
}

// Written updates the bans in memory from changes that were written to the store.
func (m *Marks) Written(changes ...store.Change) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, c := range changes {
		if c.Bucket != store.Bans {
			continue
		}
		delete(m.bans, c.Key)
		if mark := (Mark{}); json.Unmarshal(c.Value, &mark) == nil {
			m.bans[c.Key] = mark
		}
	}
}

// At returns the Mark at p, if there is one.
func (m *Marks) At(ctx context.Context, p Place) (*Mark, error) {
	mark, err := store.GetJSON[*Mark](ctx, m.store, p.Bucket, p.Key)
	if errors.Is(err, store.ErrNotFound) {
		return nil, nil
	}
	return mark, err
}

// Banned returns the gate's ban on an actor, if one is in force.
func (m *Marks) Banned(actorID string) (Mark, bool) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	mark, ok := m.bans[actorID]
	return mark, ok && mark.InForce(m.now())
}

// Defederated returns the gate's block on a host or a domain above it.
func (m *Marks) Defederated(host string) (Mark, bool) {
	for name := range domain.Parents(host) {
		if mark, ok := m.Banned(name); ok {
			return mark, true
		}
	}
	return Mark{}, false
}

func (m *Marks) each(ctx context.Context, actorID string, name action.Name, visit func(detail string, inForce bool)) error {
	from := markKey(actorID, name, "")
	r := store.Range{Bucket: store.Marks, From: from, To: from[:len(from)-1] + "\x01"}
	// The store is local, so a spent look-up budget must not cut the scan short.
	return m.store.Scan(context.WithoutCancel(ctx), r, func(key string, value []byte) bool {
		if mark := (Mark{}); json.Unmarshal(value, &mark) == nil {
			visit(key[len(from):], mark.InForce(m.now()))
		}
		return true
	})
}

// Strikes implements gatefacts.Records.
func (m *Marks) Strikes(ctx context.Context, actorID string) (active, expired int, err error) {
	err = m.each(ctx, actorID, action.Strike, func(_ string, inForce bool) {
		if inForce {
			active++
		} else {
			expired++
		}
	})
	return active, expired, err
}

// IsRestoring reports whether any of an author's removed items is being put back.
func (m *Marks) IsRestoring(ctx context.Context, actorID string) (found bool, err error) {
	err = m.each(ctx, actorID, restoring, func(string, bool) { found = true })
	return found, err
}

// Labels implements gatefacts.Records.
func (m *Marks) Labels(ctx context.Context, actorID string) (labels []string, err error) {
	err = m.each(ctx, actorID, action.Label, func(label string, _ bool) { labels = append(labels, label) })
	return labels, err
}
