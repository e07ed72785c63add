package gate

import (
	"context"
	"sync"
)

// maxNamed bounds the authors whose handles are looked up for the records of one delivery.
const maxNamed = 4

// nameAuthors gives the findings that will be recorded their authors' handles. A clean
// delivery has none of those, and so waits for nothing.
func (j *Judge) nameAuthors(ctx context.Context, findings []Finding) {
	var wanted []*Finding
	for i := range findings {
		// Anyone can write a name, so nothing is fetched on the word of an unknown sender.
		f := &findings[i]
		if len(wanted) < maxNamed && (f.noteworthy() || j.Explain) && f.Event.Carrier.Verified {
			wanted = append(wanted, f)
		}
	}
	if len(wanted) == 0 || j.Offline {
		return
	}
	var all sync.WaitGroup
	for _, f := range wanted {
		all.Go(func() { f.label = j.Identities.Label(ctx, f.Event.Author) })
	}
	all.Wait()
}
