// Package listsync keeps the configured lists current, from files, URLs and Fediseer.
//
// A list is always replaced whole, and only by a copy that parses and has a plausible size.
// Until then the last good copy stays in use, also across reloads and restarts.
//
// Start at Load, which returns a Set with one feed for each list. feed.refresh updates a list.
package listsync

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"fedigate/internal/backend/fediseer"
	"fedigate/internal/match/listfile"
	"fedigate/internal/store"
	"fedigate/internal/web/fetch"
)

// checkInterval is how often Run looks for a changed file or a download that is due.
const checkInterval = time.Second

// Source says where a list comes from. It has one of File, URL and Fediseer.
type Source struct {
	Name      string
	Kind      listfile.Kind
	File, URL string
	Fediseer  *fediseer.Query
	// Refresh is how often a URL or Fediseer is asked. Zero means hourly.
	Refresh time.Duration
	// Severities selects rows. The default is suspend and silence.
	Severities []string
	// Accept holds what would otherwise get the list refused: domains, and sizes such as "52000 entries".
	Accept []string
	// Ignore holds domains to leave out.
	Ignore []string
	// KeepEntries makes listfile.List.Entries work.
	KeepEntries bool
}

// Options holds the settings that all lists share.
type Options struct {
	// Fetch is nil to stay offline.
	Fetch *fetch.Client
	// Fediseer is nil to stay offline.
	Fediseer *fediseer.Client
	// Store, if set, keeps the last good copies.
	Store store.Store
	// Own holds our own domains.
	Own []string
	Now func() time.Time
	Log *slog.Logger
	// Previous is the Set that a reload replaces.
	Previous *Set
	// OnProblem, if set, is called once for each new reason why a list cannot be updated.
	// It may be called from several goroutines.
	OnProblem func(name string, err error)
}

// Status describes one list.
type Status struct {
	Name    string
	Kind    listfile.Kind
	Entries int
	// LoadedAt is when the copy in use was read or last found current. It is zero
	// when there is no copy.
	LoadedAt time.Time
	// Err says why the latest attempt to update the list failed.
	Err error
	// Warnings are about the copy in use.
	Warnings []listfile.Warning
}

type listKey struct {
	name string
	kind listfile.Kind
}

// Set is the lists of one configuration. It is safe for concurrent use.
type Set struct {
	feeds []*feed
	byKey map[listKey]*feed
}

// Error says why one list could not be loaded. Load joins the errors of all lists.
type Error struct {
	Name string
	Err  error
}

func (e *Error) Error() string { return fmt.Sprintf("list %q: %v", e.Name, e.Err) }

func (e *Error) Unwrap() error { return e.Err }

// Load reads every list that is a file. For any other list it uses the stored copy, or waits a few
// seconds for a download. Only a bad Source or a bad file is an error.
func Load(ctx context.Context, sources []Source, opts Options) (*Set, error) {
	previous := cmp.Or(opts.Previous, &Set{})
	opts.Previous = nil // otherwise each Set would keep all earlier ones in memory
	opts.Log = cmp.Or(opts.Log, slog.New(slog.DiscardHandler))
	if opts.Now == nil {
		opts.Now = time.Now
	}

	s := &Set{byKey: map[listKey]*feed{}}
	var errs []error
	for _, source := range sources {
		k := listKey{source.Name, source.Kind}
		if s.byKey[k] != nil {
			continue // several rules use the list
		}
		f, err := newFeed(source, opts)
		if err == nil {
			err = f.open(ctx, previous.byKey[k])
		}
		if err != nil {
			errs = append(errs, &Error{Name: source.Name, Err: err})
		}
		s.feeds = append(s.feeds, f)
		s.byKey[k] = f
	}

	if len(errs) > 0 {
		return nil, errors.Join(errs...)
	}
	s.eachInParallel(func(f *feed) { f.start(ctx) })
	return s, nil
}

// eachInParallel calls do for every feed at once, and waits for all calls.
func (s *Set) eachInParallel(do func(*feed)) {
	var all sync.WaitGroup
	for _, f := range s.feeds {
		all.Go(func() { do(f) })
	}
	all.Wait()
}

// Get returns the copy in use, or nil if there is none. It takes no lock.
func (s *Set) Get(name string, kind listfile.Kind) *listfile.List {
	if f := s.byKey[listKey{name, kind}]; f != nil {
		return f.state.Load().list
	}
	return nil
}

// Refresh reads the files that have changed and the other lists that are due, once.
func (s *Set) Refresh(ctx context.Context) {
	s.eachInParallel(func(f *feed) { f.refresh(ctx) })
}

// Run keeps the lists current until ctx ends. A slow list does not delay the others.
func (s *Set) Run(ctx context.Context) {
	s.eachInParallel(func(f *feed) {
		ticker := time.NewTicker(checkInterval)
		defer ticker.Stop()
		for ctx.Err() == nil {
			if f.isStable() {
				f.refresh(ctx)
			}
			select {
			case <-ticker.C:
			case <-ctx.Done():
			}
		}
	})
	<-ctx.Done() // Run blocks even if there are no lists
}

// Status describes each list, in the order of the sources.
func (s *Set) Status() []Status {
	all := make([]Status, len(s.feeds))
	for i, f := range s.feeds {
		st := f.state.Load()
		all[i] = Status{Name: f.Name, Kind: f.Kind, LoadedAt: st.loadedAt, Err: st.err, Warnings: st.warnings}
		if st.list != nil {
			all[i].Entries = st.list.Len()
		}
	}
	return all
}
