package doubles

import "time"

// Window counts requests in fixed windows. Refused requests count too.
type Window struct {
	Max int
	Per time.Duration
	// Aligned makes windows start at multiples of Per, and not with their first request.
	Aligned bool

	// End is when the current window ends.
	End   time.Time
	count int
}

// Take counts a request, and returns how many more are allowed: less than 0 if this one is not.
func (w *Window) Take(now time.Time) (left int) {
	if !now.Before(w.End) {
		w.count, w.End = 0, now.Add(w.Per)
		if w.Aligned {
			w.End = w.End.Truncate(w.Per)
		}
	}
	w.count++
	return w.Max - w.count
}
