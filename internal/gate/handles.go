package gate

import (
	"context"
	"sync"
)

// maxHandleLookups bounds the authors whose handles are looked up for one delivery.
const maxHandleLookups = 4

// lookUpHandles sets the author's handle on those findings for which isWanted returns true.
func (j *judge) lookUpHandles(ctx context.Context, findings []Finding, isWanted func(*Finding) bool) {
	var wanted []*Finding
	for i := range findings {
		// Anyone can name any author, so an unverified carrier must not cause a request.
		f := &findings[i]
		if len(wanted) < maxHandleLookups && isWanted(f) && f.Event.Carrier.Verified {
			wanted = append(wanted, f)
		}
	}
	if len(wanted) == 0 {
		return
	}

	var lookups sync.WaitGroup
	for _, f := range wanted {
		lookups.Go(func() { f.label = j.Identities.Label(ctx, f.Event.Author) })
	}
	lookups.Wait()
}
