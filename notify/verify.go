package notify

import (
	"cmp"
	"context"
	"sync"

	"fedigate/internal/alert"
	"fedigate/internal/config"
	"fedigate/internal/facts"
)

// Verified is what Verify found of one destination. Found and Err are both empty if
// only sending could tell.
type Verified struct {
	Name, Type, Found string
	Err               error
}

// Verify tries each destination as far as it can without sending anything.
func Verify(ctx context.Context, sources *facts.Sources, s *config.Settings) []*Verified {
	var results []*Verified
	var all sync.WaitGroup
	o := newOpener(sources, s, sources.Log)
	for _, t := range s.Notify {
		dests, err := o.open(t)
		if err != nil {
			results = append(results, &Verified{Name: cmp.Or(t.Name, t.Type), Type: t.Type, Err: err})
			continue
		}
		for _, d := range dests {
			result := &Verified{Name: d.name, Type: t.Type}
			results = append(results, result)
			if v, ok := d.channel.(alert.Verifier); ok {
				all.Go(func() { result.Found, result.Err = v.Verify(ctx) })
			}
		}
	}
	all.Wait()
	return results
}
