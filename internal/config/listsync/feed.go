package listsync

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"reflect"
	"runtime/debug"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"fedigate/internal/match/listfile"
	"fedigate/internal/store"
)

// A new copy is refused if it has over growthFactor times the entries of the last
// and growthSlack more, or if it keeps under one in shrinkFactor of them.
const (
	growthFactor = 5
	growthSlack  = 200
	shrinkFactor = 10
)

// state is the copy of a list that is in force, if any. It is replaced, never changed.
type state struct {
	list     *listfile.List
	warnings []listfile.Warning
	sum      string
	etag     string
	loadedAt time.Time
	// unsaved is set if the store refused it. Other gates, and a restart, then have an older one.
	unsaved bool
	err     error
}

// feed keeps one list current.
type feed struct {
	Source
	opts    Options
	reading listfile.Options
	// sizes are those that the admin has accepted.
	sizes []int
	state atomic.Pointer[state]

	// mu is held through a refresh, and guards what follows.
	mu sync.Mutex
	// read and seen are the file as last read, and as settled last saw it.
	read, seen fs.FileInfo
	// opened is what open read from the file, until start puts it in force.
	opened *candidate
	due    time.Time
	// adopted is the stamp of the copy that was last taken from another gate.
	adopted  stamp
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
	f.reading = listfile.Options{
		Own: opts.Own, SkipOwn: f.Fediseer != nil, Severities: f.Severities, Ignore: f.Ignore, KeepEntries: f.KeepEntries,
	}
	for _, accepted := range f.Accept {
		number, isSize := strings.CutSuffix(accepted, " entries")
		size, err := strconv.Atoi(number)
		if isSize && err == nil {
			f.sizes = append(f.sizes, size)
		} else {
			f.reading.Accept = append(f.reading.Accept, accepted)
		}
	}
	return f, f.reading.Check()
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
		return errors.New("the url is not an http or https address") // unquoted, as it may hold a token
	}
	return nil
}

// open finds a first copy without side effects, since the Load may yet fail.
func (f *feed) open(ctx context.Context, previous *feed) error {
	if previous != nil && previous.origin() == f.origin() && reflect.DeepEqual(previous.reading, f.reading) {
		f.state.Store(previous.state.Load())
	}
	if f.File == "" {
		f.restore(ctx)
		return nil
	}
	// An admin who starts or reloads the gate means the file as it is, at any size.
	f.opened = f.readFile()
	if errors.Is(f.opened.err, listfile.ErrRefused) && f.restore(ctx) {
		return nil
	}
	return f.opened.err
}

// start finishes what open began, once the whole configuration is known to be good.
func (f *feed) start(ctx context.Context) {
	if f.opened != nil {
		f.apply(ctx, f.opened)
		f.opened = nil
	} else if f.state.Load().list == nil {
		f.download(ctx, startTimeout)
	}
}

func (f *feed) refresh(ctx context.Context) {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch {
	case f.File != "":
		if f.changed() {
			f.apply(ctx, f.weigh(f.readFile()))
		}
	case !store.Leads(f.opts.Store):
		f.adopt(ctx)
	case !f.opts.Now().Before(f.due):
		f.download(ctx, downloadTimeout)
	}
}

// parse spares the work when raw is the copy in force.
func (f *feed) parse(raw []byte) *candidate {
	c := &candidate{raw: raw, state: state{sum: fmt.Sprintf("%x", sha256.Sum256(raw)), loadedAt: f.opts.Now()}}
	old := f.state.Load()
	if old.list != nil && old.sum == c.sum {
		c.list, c.warnings = old.list, old.warnings
	} else {
		c.list, c.warnings, c.err = listfile.Parse(f.Kind, raw, f.reading)
	}
	return c
}

func failed(err error) *candidate { return &candidate{state: state{err: err}} }

// survive is deferred by each reader of a copy, since they run outside any delivery's recovery.
func (f *feed) survive(c **candidate) {
	if cause := recover(); cause != nil {
		f.opts.Log.Error("reading a list met a bug", "list", f.Name, "panic", cause, "stack", string(debug.Stack()))
		*c = failed(fmt.Errorf("reading it met a bug in fedigate: %.200s", fmt.Sprint(cause)))
	}
}

// weigh refuses a copy whose size tells of an accident, or of a source taken over.
func (f *feed) weigh(c *candidate) *candidate {
	old := f.state.Load().list
	if c.err != nil || old == nil || plausible(old.Len(), c.list.Len()) {
		return c
	}
	size := c.list.Len()
	for _, accepted := range f.sizes {
		if plausible(accepted, size) {
			return c
		}
	}
	how := fmt.Sprintf("set accept = [\"%d entries\"] on the list and reload", size)
	if f.File != "" {
		how = "reload fedigate"
	}
	return failed(fmt.Errorf("%w: it went from %d to %d entries; if that is meant, %s", listfile.ErrRefused, old.Len(), size, how))
}

func plausible(before, after int) bool {
	return after*shrinkFactor >= before && after <= before*growthFactor+growthSlack
}

// apply puts a good copy in force. For a bad one it keeps the last, and says why.
func (f *feed) apply(ctx context.Context, c *candidate) {
	old := f.state.Load()
	if c.err != nil {
		kept := *old
		kept.err = c.err
		f.state.Store(&kept)
		if f.isNewFailure(old.err, c.err) {
			f.opts.Log.Warn("list not updated", "list", f.Name, "have_copy", old.list != nil, "error", c.err)
			if f.opts.Trouble != nil {
				f.opts.Trouble(f.Name, c.err)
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
			c.etag, c.unsaved = "", true // so that the next download brings its bytes again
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
	fileWasRead := f.read != nil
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
