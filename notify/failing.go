package notify

import "time"

// Failing returns, for each destination, since when its sends fail: zero if they do not.
func (n *Notifier) Failing() map[string]time.Time {
	all := map[string]time.Time{}
	for _, d := range n.dests {
		all[d.name] = time.Time{}
		if since := d.failing.Load(); since != nil {
			all[d.name] = *since
		}
	}
	return all
}
