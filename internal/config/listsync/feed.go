package listsync

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"reflect"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"fedigate/internal/base/panics"
	"fedigate/internal/match/listfile"
	"fedigate/internal/store"
)

// A new copy is refused if it has more than growthFactor times the entries of the last copy plus
// growthSlack, or fewer than the last copy's entries divided by shrinkFactor.
const (
	growthFactor = 5
	growthSlack  = 200
	shrinkFactor = 10
)

// state is the copy of a list that is in use, if any. A state is never changed, only replaced.
type state struct {
	list     *listfile.List
	warnings []listfile.Warning
	// sum is the SHA-256 of the copy's bytes, in hexadecimal.
	sum      string
	etag     string
	loadedAt time.Time
	// unsaved is true if the store refused the copy. Other gates, and a restart, then get an older one.
	unsaved bool
	// err says why the latest attempt to update the list failed.
	err error
}

// feed keeps one list current.
type feed struct {
	Source
	opts         Options
	parseOptions listfile.Options
	// acceptedSizes holds the sizes that the admin has accepted, as in accept = ["52000 entries"].
	acceptedSizes []int
	state         atomic.Pointer[state]

	// mu is held during a refresh, and guards the fields below.
	mu sync.Mutex
	// lastRead describes the file when it was last read, and lastSeen when isStable last looked at it.
	lastRead, lastSeen fs.FileInfo
	// opened is the copy that open read from the file, until start puts it in use.
	opened *candidate
	// nextDownload is when the list will be downloaded again.
	nextDownload time.Time
	// adopted is the announcement of the copy that was last taken from another gate.
	adopted announcement
	// failures counts the downloads that have failed in a row.
	failures int
}

// candidate is a new copy of a list, or the reason why there is none.
type candidate struct {
	state
	raw []byte
}

func newFeed(source Source, opts Options) (*feed, error) {
	f := &feed{Source: source, opts: opts}
	f.state.Store(&state{})
	if err := source.check(); err != nil {
		return nil, err
	}

	f.parseOptions = listfile.Options{
		Own: opts.Own, SkipOwn: f.Fediseer != nil, Severities: f.Severities, Ignore: f.Ignore, KeepEntries: f.KeepEntries,
	}
	for _, accepted := range f.Accept {
		number, isSize := strings.CutSuffix(accepted, " entries")
		size, err := strconv.Atoi(number)
		if isSize && err == nil {
			f.acceptedSizes = append(f.acceptedSizes, size)
		} else {
			f.parseOptions.Accept = append(f.parseOptions.Accept, accepted)
		}
	}
	return f, f.parseOptions.Check()
}

func (s Source) check() error {
	if s.Fediseer != nil {
		return s.checkFediseer()
	}
	if (s.File == "") == (s.URL == "") {
		return errors.New("give either a file or a url")
	}
	u, err := url.Parse(s.URL)
	if s.URL != "" && (err != nil || u.Host == "" || (u.Scheme != "https" && u.Scheme != "http")) {
		return errors.New("the url is not an http or https address") // the URL is not quoted, as it may hold a token
	}
	return nil
}

// open finds a first copy of the list. It has no side effects, because Load may still fail.
func (f *feed) open(ctx context.Context, previous *feed) error {
	if previous != nil && previous.origin() == f.origin() && reflect.DeepEqual(previous.parseOptions, f.parseOptions) {
		f.state.Store(previous.state.Load())
	}
	if f.File == "" {
		f.restore(ctx)
		return nil
	}
	// An admin who starts or reloads the gate wants the file as it is, so its size is not checked.
	f.opened = f.containPanic(f.readFile)
	if errors.Is(f.opened.err, listfile.ErrRefused) && f.restore(ctx) {
		return nil
	}
	return f.opened.err
}

// start puts the copy from open in use, or downloads one. Load calls it once every list has opened.
func (f *feed) start(ctx context.Context) {
	if f.opened != nil {
		f.apply(ctx, f.opened)
		f.opened = nil
	} else if f.state.Load().list == nil {
		f.download(ctx, startTimeout)
	}
}

// refresh updates the list if its file has changed or a download is due. Of several gates that
// share a store, only the leader downloads.
func (f *feed) refresh(ctx context.Context) {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch {
	case f.File != "":
		if f.hasChanged() {
			f.apply(ctx, f.checkSize(f.containPanic(f.readFile)))
		}
	case !store.Leads(f.opts.Store):
		f.adopt(ctx)
	case !f.opts.Now().Before(f.nextDownload):
		f.download(ctx, downloadTimeout)
	}
}

// parse parses raw. If raw is the same as the copy in use, it reuses that copy's list.
func (f *feed) parse(raw []byte) *candidate {
	c := &candidate{raw: raw, state: state{sum: fmt.Sprintf("%x", sha256.Sum256(raw)), loadedAt: f.opts.Now()}}
	old := f.state.Load()
	if old.list != nil && old.sum == c.sum {
		c.list, c.warnings = old.list, old.warnings
	} else {
		c.list, c.warnings, c.err = listfile.Parse(f.Kind, raw, f.parseOptions)
	}
	return c
}

func failedCandidate(err error) *candidate { return &candidate{state: state{err: err}} }

// containPanic returns the copy that read gets, or a failure if read panics. Lists are read on
// goroutines of their own, where a panic would stop the gate.
func (f *feed) containPanic(read func() *candidate) (c *candidate) {
	bug := panics.Catch(func() { c = read() })
	if bug != nil {
		f.opts.Log.Error("reading a list met a bug", "list", f.Name, "panic", bug.Value, "stack", bug.Stack)
		return failedCandidate(fmt.Errorf("reading it met a bug in fedigate: %s", bug.Value))
	}
	return c
}

// checkSize refuses a copy that has grown or shrunk so much that its source may be broken or hacked.
func (f *feed) checkSize(c *candidate) *candidate {
	old := f.state.Load().list
	if c.err != nil || old == nil || isPlausibleSize(old.Len(), c.list.Len()) {
		return c
	}

	size := c.list.Len()
	for _, accepted := range f.acceptedSizes {
		if isPlausibleSize(accepted, size) {
			return c
		}
	}

	how := fmt.Sprintf("set accept = [\"%d entries\"] on the list and reload", size)
	if f.File != "" {
		how = "reload fedigate"
	}
	return failedCandidate(fmt.Errorf("%w: it went from %d to %d entries; if that is meant, %s",
		listfile.ErrRefused, old.Len(), size, how))
}

func isPlausibleSize(before, after int) bool {
	return after*shrinkFactor >= before && after <= before*growthFactor+growthSlack
}

// apply puts a good copy in use. For a bad copy it keeps the last good one, and reports why.
func (f *feed) apply(ctx context.Context, c *candidate) {
	old := f.state.Load()
	if c.err != nil {
		kept := *old
		kept.err = c.err
		f.state.Store(&kept)
		if f.isNewFailure(old.err, c.err) {
			f.opts.Log.Warn("list not updated", "list", f.Name, "have_copy", old.list != nil, "error", c.err)
			if f.opts.OnProblem != nil {
				f.opts.OnProblem(f.Name, c.err)
			}
		}
		return
	}

	f.state.Store(new(c.state))
	if c.list != old.list || old.err != nil {
		f.opts.Log.Info("list loaded", "list", f.Name, "entries", c.list.Len())
	}
	if c.list != old.list {
		for _, w := range c.warnings {
			f.opts.Log.Warn("list has a doubtful row", "list", f.Name, "detail", w.String())
		}
	}

	if c.list != old.list || c.etag != old.etag || old.unsaved {
		if err := f.save(ctx, c); err != nil {
			f.opts.Log.Warn("cannot store a list's last good copy", "list", f.Name, "error", err)
			c.etag = "" // without an ETag, the next download gets the bytes again and saves them
			c.unsaved = true
			f.state.Store(new(c.state))
			return
		}
	}
	f.announce(ctx, c)
}

// isNewFailure reports whether a failure is worth a log line and an alert. One outage gives
// errors that differ in ports and timing, so only the kind of failure is compared.
func (f *feed) isNewFailure(before, now error) bool {
	// A readable file is read again only when the admin has changed it, or has reloaded.
	fileWasRead := f.lastRead != nil
	return before == nil || fileWasRead || kindOf(before) != kindOf(now)
}

// failureKind is the step at which getting a new copy of a list failed.
type failureKind uint8

const (
	cannotDownload failureKind = iota
	cannotReadFile
	refusedAsUnsafe
	cannotParse
)

func kindOf(err error) failureKind {
	_, isFileError := errors.AsType[*fs.PathError](err)
	switch {
	case errors.Is(err, errDownload):
		return cannotDownload
	case isFileError:
		return cannotReadFile
	case errors.Is(err, listfile.ErrRefused):
		return refusedAsUnsafe
	}
	return cannotParse
}
