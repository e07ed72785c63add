package instances

import "fedigate/internal/memo"

// Usage returns how full the cache is.
func (d *Directory) Usage() memo.Usage { return d.known.Usage() }
