package campaign

import "container/heap"

// fairShare is the part of the capacity that each carrier's registrable domain
// can count on: a flood from fewer domains than this evicts only itself.
const fairShare = 500

// memory decides which records stay.
type memory struct {
	capacity int
	byID     map[uint64]*record
	all      queue
	carriers map[uint64]*carrier
	largest  carrierHeap
}

type carrier struct {
	queue
	place int // in the heap
}

func newMemory(capacity int) *memory {
	return &memory{capacity: capacity, byID: map[uint64]*record{}, carriers: map[uint64]*carrier{}}
}

func (m *memory) add(r *record) {
	m.byID[r.id] = r
	m.all.push(r, allQueue)
	c := m.carriers[r.carrier]
	if c == nil {
		c = &carrier{}
		m.carriers[r.carrier] = c
		heap.Push(&m.largest, c)
	}
	c.push(r, carrierQueue)
	heap.Fix(&m.largest, c.place)
}

func (m *memory) remove(r *record) {
	delete(m.byID, r.id)
	m.all.remove(r, allQueue)
	c := m.carriers[r.carrier]
	c.remove(r, carrierQueue)
	if c.size > 0 {
		heap.Fix(&m.largest, c.place)
		return
	}
	heap.Remove(&m.largest, c.place)
	delete(m.carriers, r.carrier)
}

// expired returns the oldest record if its time is up.
func (m *memory) expired(now int64) *record {
	if r := m.all.oldest; r != nil && r.expires < now {
		return r
	}
	return nil
}

// nextToEvict returns the record that must go before another is added, or nil.
func (m *memory) nextToEvict() *record {
	switch {
	case m.all.size < m.capacity:
		return nil
	case m.largest[0].size > m.capacity/fairShare:
		return m.largest[0].oldest
	}
	return m.all.oldest
}

// room is how much of the capacity a record takes. One with details has up to four times the keys,
// and two fingerprints weigh about as much as the rest of a record.
func (r *record) room() int {
	pictures := len(r.images) / 2
	if r.details != nil {
		return 3 + pictures
	}
	return 1 + pictures
}

// Each record is in two queues.
const (
	allQueue = iota
	carrierQueue
)

type neighbours struct{ older, newer *record }

type queue struct {
	oldest, newest *record
	size           int
}

func (q *queue) push(r *record, which int) {
	r.queues[which].older = q.newest
	if q.newest == nil {
		q.oldest = r
	} else {
		q.newest.queues[which].newer = r
	}
	q.newest = r
	q.size += r.room()
}

func (q *queue) remove(r *record, which int) {
	n := r.queues[which]
	if n.older == nil {
		q.oldest = n.newer
	} else {
		n.older.queues[which].newer = n.newer
	}
	if n.newer == nil {
		q.newest = n.older
	} else {
		n.newer.queues[which].older = n.older
	}
	r.queues[which] = neighbours{}
	q.size -= r.room()
}

// carrierHeap has the carrier with the most records on top.
type carrierHeap []*carrier

func (h carrierHeap) Len() int           { return len(h) }
func (h carrierHeap) Less(i, j int) bool { return h[i].size > h[j].size }

func (h carrierHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].place, h[j].place = i, j
}

func (h *carrierHeap) Push(x any) {
	c := x.(*carrier)
	c.place = len(*h)
	*h = append(*h, c)
}

func (h *carrierHeap) Pop() any {
	last := len(*h) - 1
	c := (*h)[last]
	(*h)[last], *h = nil, (*h)[:last]
	return c
}
