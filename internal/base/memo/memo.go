// Package memo is a bounded map in memory, which keeps what is used most.
package memo

import (
	"strings"

	"github.com/maypok86/otter/v2"
)

// Map is safe for concurrent use.
type Map[V any] struct{ cache cache }

// New returns a Map whose entries weigh at most capacity together.
func New[V any](capacity uint64) Map[V] { return Map[V]{newCache(capacity)} }

// Get returns the value for key, if it is still there.
func (m Map[V]) Get(key string) (V, bool) {
	v, ok := m.cache.get(key).(V)
	return v, ok
}

// Set stores a value that takes up weight of the capacity.
func (m Map[V]) Set(key string, v V, weight int) { m.cache.set(key, v, weight) }

// Delete removes key.
func (m Map[V]) Delete(key string) { m.cache.delete(key) }

// Usage says how full a Map is.
type Usage struct {
	Entries          int
	Weight, Capacity uint64
}

// Usage returns how full the Map is now.
func (m Map[V]) Usage() Usage { return m.cache.usage() }

// cache hides otter behind an interface. Otherwise each package that uses a Map, and
// each that imports such a package, compiles all of otter again, for seconds a time.
type cache interface {
	get(key string) any
	set(key string, value any, weight int)
	delete(key string)
	usage() Usage
}

type entry struct {
	value  any
	weight uint32
}

type otterCache struct{ *otter.Cache[string, entry] }

//go:noinline
func newCache(capacity uint64) cache {
	return otterCache{otter.Must(&otter.Options[string, entry]{
		MaximumWeight: capacity, Weigher: func(_ string, e entry) uint32 { return e.weight },
	})}
}

func (c otterCache) get(key string) any {
	e, _ := c.GetIfPresent(key)
	return e.value
}

// set copies the key, which may be a small part of a delivery.
func (c otterCache) set(key string, value any, weight int) {
	c.Set(strings.Clone(key), entry{value, uint32(weight)})
}

func (c otterCache) delete(key string) { c.Invalidate(key) }

func (c otterCache) usage() Usage { return Usage{c.EstimatedSize(), c.WeightedSize(), c.GetMaximum()} }
