package pictures

import "fedigate/internal/memo"

// Usage returns how full the cache is.
func (c *Cache) Usage() memo.Usage { return c.prints.Usage() }
