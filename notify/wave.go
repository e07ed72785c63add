package notify

import (
	"hash/fnv"
	"slices"
	"time"

	"fedigate/internal/base/span"
	"fedigate/internal/record/alert"
)

const (
	// quietTime is how long without a hit ends a wave.
	quietTime = 10 * time.Minute
	// maxEditTime ends a wave whose message is kept up to date by edits. Edits notify nobody, and by
	// then the message has scrolled out of view.
	maxEditTime = time.Hour
	// maxOutage is how long an alert waits for a destination that is away.
	maxOutage = 7 * span.Day
	// latestKept is how many hits a wave shows beside its first, and digestKept a digest.
	latestKept = 3
	digestKept = 19
	// maxCounted bounds the authors, and the hosts, that a wave tells apart.
	maxCounted = 1000
	// maxPending bounds the actions that a wave follows.
	maxPending = 50
)

// wave holds one rule's recent hits for one destination, and what has been sent about them. A digest
// is one wave for all rules. A problem of the gate is a wave with a message and no hits. A stored wave
// always has exactly one job. Its JSON form is stored.
type wave struct {
	ID       string         `json:"id"`
	Started  time.Time      `json:"started"`
	Last     time.Time      `json:"last"`
	Severity alert.Severity `json:"severity,omitempty"`
	Count    int            `json:"count,omitempty"`
	Rules    map[string]int `json:"rules,omitempty"`
	Authors  nameSet        `json:"authors,omitempty"`
	Hosts    nameSet        `json:"hosts,omitempty"`
	// Hits holds the first and the latest.
	Hits []hit `json:"hits,omitempty"`

	// Sends counts the messages so far. The latest was sent at SentAt, covered Told hits, and had the
	// hash Sum.
	Sends  int       `json:"sends,omitempty"`
	SentAt time.Time `json:"sent_at,omitzero"`
	Told   int       `json:"told,omitempty"`
	Sum    string    `json:"sum,omitempty"`
	// Receipt is that of the message that is edited.
	Receipt string `json:"receipt,omitempty"`
	// Sending is written down before it is sent, so that each try is the same.
	Sending *alert.Message `json:"sending,omitempty"`
	Topic   topic          `json:"topic,omitzero"`
	// Refusals and Doubts count its tries that were refused, and that may have arrived.
	Refusals int `json:"refusals,omitempty"`
	Doubts   int `json:"doubts,omitempty"`
	// Pending has the ids of the actions that a message which cannot be edited showed as pending.
	Pending []string `json:"pending,omitempty"`
}

// topic is what a message stands for, when a moderator answers it.
type topic struct {
	// Decisions lists those that it shows, of Count in all.
	Decisions []string `json:"decisions,omitempty"`
	Count     int      `json:"count,omitempty"`
	Authors   int      `json:"authors,omitempty"`
	// Earlier lists the decisions on unproven copies of the same items.
	Earlier []string `json:"earlier,omitempty"`
}

// nameSet is a sorted set of hashes of names.
type nameSet []uint64

func (t *nameSet) add(name string) {
	sum := fnv.New64a()
	sum.Write([]byte(name))
	i, found := slices.BinarySearch(*t, sum.Sum64())
	if !found && name != "" && len(*t) < maxCounted {
		*t = slices.Insert(*t, i, sum.Sum64())
	}
}

func (d *destination) waveKey(name string) string { return wavePrefix + d.id + "/" + name }

func (d *destination) waveOf(h *hit) string {
	switch {
	case d.Digest > 0:
		return d.waveKey("digest")
	case h.Report:
		return d.waveKey("report/" + h.Rule)
	}
	return d.waveKey("rule/" + h.Rule)
}

func (w *wave) add(d *destination, h hit, now time.Time) {
	if w.Count == 0 {
		w.ID, w.Started, w.Rules = digest(d.id, h.key()), now, map[string]int{}
	}
	if h.Severity.AtLeast(w.Severity) {
		w.Severity = h.Severity
	}
	w.Count, w.Last = w.Count+1, now
	w.Rules[h.Rule]++
	w.Authors.add(h.Author)
	w.Hosts.add(h.Host)
	kept := latestKept
	if d.Digest > 0 {
		kept = digestKept
	}
	w.Hits = append(w.Hits, h)
	if len(w.Hits) > 1+kept {
		w.Hits = slices.Delete(w.Hits, 1, 2)
	}
}

// upgrade shows a proven copy in place of the unproven one that was counted. It keeps
// that one's id, as an action is taken once, under the decision that came first.
func (w *wave) upgrade(h hit) {
	if i := slices.IndexFunc(w.Hits, func(old hit) bool { return old.Same == h.Same }); i >= 0 {
		h.Earlier = w.Hits[i].Decision
		w.Hits[i] = h
	}
}

// trackPending remembers the pending actions of the hits that are new in a message, so that a later
// message can report those that fail.
func (w *wave) trackPending(hits []hit) {
	for _, h := range hits[max(min(w.Told, 1), len(hits)-(w.Count-w.Told)):] {
		w.Pending = append(w.Pending, h.pending...)
	}
	w.Pending = w.Pending[max(0, len(w.Pending)-maxPending):]
}

// isTimeUp reports whether the wave's time is up, whatever it has yet to tell.
func (w *wave) isTimeUp(d *destination, now time.Time) bool {
	if d.Digest > 0 {
		return now.Sub(w.Started) >= d.Digest
	}
	return now.Sub(w.Last) >= quietTime || d.canEdit() && now.Sub(w.Started) >= maxEditTime
}

// hasEnded reports whether a further hit would begin a new wave.
func (w *wave) hasEnded(d *destination, now time.Time) bool {
	return w.Sending == nil && w.Told == w.Count && (w.Count == 0 || w.isTimeUp(d, now))
}

// pause returns how long after its latest message the wave may send the next.
func (w *wave) pause(d *destination) time.Duration {
	doublings := min(w.Sends-1, 10)
	if d.canEdit() && w.Receipt != "" {
		return min(5*time.Second<<doublings, 2*time.Minute)
	}
	return min(30*time.Second<<(2*doublings), time.Hour)
}
