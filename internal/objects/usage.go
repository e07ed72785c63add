package objects

import "fedigate/internal/memo"

// Usage returns how full the cache is.
func (c *Cache) Usage() memo.Usage { return c.docs.Usage() }
