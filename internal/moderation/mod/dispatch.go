package mod

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/config"
	"fedigate/internal/facts/actors"
	"fedigate/internal/facts/contacts"
	"fedigate/internal/facts/lessons"
	"fedigate/internal/facts/objects"
	"fedigate/internal/match/action"
	"fedigate/internal/moderation/held"
	"fedigate/internal/moderation/replay"
	"fedigate/internal/record/blockstore"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store"
	"fedigate/internal/web/api"
	"fedigate/internal/web/fetch"
)

// Runner carries out an Order. It is Dispatcher.Do, or a call of that through the control socket.
// An Outcome that comes with an error lists what was done all the same.
type Runner func(context.Context, Order) (Outcome, error)

// Deps is what the commands read and ask.
type Deps struct {
	Store store.Reader
	Now   func() time.Time
	Log   *slog.Logger
	Marks *ledger.Marks
	// Blocks has the blocks and the paused rules.
	Blocks *blockstore.Book
	Facts  replay.Facts
	// Backend is nil without a [backend] table.
	Backend    *drivers.Connection
	Identities actors.Identities
	Lessons    *lessons.Book
	Fetch      *fetch.Client
	Objects    *objects.Cache
	Contacts   *contacts.Book
}

// Dispatcher carries out the Orders of all front ends. It is safe for concurrent use.
type Dispatcher struct {
	Sources  Deps
	Enforcer ledger.Enforcer
	// Review carries out the commands about the review queue.
	Review held.Reviewer
	// Config returns the configuration in force.
	Config func() *config.Config
}

// job is one Order while it is carried out.
type job struct {
	Dispatcher
	Order
	Outcome
	cfg *config.Config
}

// Do carries out an Order at the gate, and queues the calls to the backend. It is a Runner.
func (d Dispatcher) Do(ctx context.Context, o Order) (Outcome, error) {
	if err := o.Check(); err != nil {
		return Outcome{}, err
	}
	o.Target = strings.TrimSpace(o.Target)
	c, _ := Lookup(o.Command) // Check has found it

	j := &job{Dispatcher: d, Order: o, cfg: d.Config()}
	err := c.run(j, api.WithPriority(ctx, api.Urgent))
	if q, ok := errors.AsType[*ledger.Question](err); ok {
		j.Question, j.GateOnly = q.Text, q.GateOnly
		err = nil
	}
	return j.Outcome, err
}

// server returns the backend's driver, or an error that names the command if there is no backend.
func (j *job) server(ctx context.Context) (*drivers.Server, error) {
	if j.Sources.Backend == nil {
		return nil, fmt.Errorf("mod %s needs a [backend] in the configuration", j.Command)
	}
	return j.Sources.Backend.Server(ctx)
}

// reasonText returns the text for an option that holds either the key of a [reason], or the text itself.
func (j *job) reasonText(option string) string {
	given := j.Options[option]
	return cmp.Or(j.cfg.Reasons[given].Text, given, "By a moderator")
}

// request returns an action with the Order's options.
func (j *job) request(name action.Name) action.Request {
	duration, _ := j.duration() // Check has found it valid
	return action.Request{
		Name:      name,
		Text:      j.reasonText(optReason),
		Duration:  duration,
		RemoveAll: j.has(optRemoveAll),
		Site:      j.has(optSite) || j.has(optAdmin),
		GateOnly:  j.has(OptGateOnly),
	}
}

// submit gives new actions to the enforcer, as one decision. The error is a *ledger.Question
// if the moderator has to confirm them first.
func (j *job) submit(ctx context.Context, entries ...*ledger.Entry) error {
	for _, entry := range entries {
		entry.Confirmed = j.Confirmed
	}
	ids, err := j.Enforcer.Order(ctx, j.By, "mod "+string(j.Command), entries)
	j.Actions = append(j.Actions, ids...)
	return err
}

// submitOrUndo submits one action. If that action reverses one that the gate itself took, it
// undoes the earlier action instead, so that all that followed from it is undone too.
func (j *job) submitOrUndo(ctx context.Context, entry *ledger.Entry) error {
	reversed := entry.Name.Reverses()
	if reversed == "" || entry.Name == action.Restore {
		return j.submit(ctx, entry)
	}
	isEnough, err := j.undoOwnAction(ctx, reversed, entry)
	if isEnough || err != nil {
		return err
	}
	if j.Sources.Backend == nil {
		return fmt.Errorf("the gate has no %s on %q, and no [backend] to ask", reversed, entry.Object())
	}
	return j.submit(ctx, entry)
}

// undoOwnAction undoes the gate's own action of a name on the subject of like, if one is in force.
// It reports whether that is enough, or the server may still have such an action of its own.
func (j *job) undoOwnAction(ctx context.Context, name action.Name, like *ledger.Entry) (isEnough bool, err error) {
	original := ledger.Entry{Request: action.Request{Name: name, Site: like.Site}, Subject: like.Subject}
	mark, err := j.Sources.Marks.At(ctx, original.Place())
	if mark == nil {
		return false, err
	}
	entry, err := ledger.Get(ctx, j.Sources.Store, mark.Entry)
	if err != nil || !entry.Open() {
		return false, err
	}

	changed, err := j.Enforcer.Reverse(ctx, entry.ID, j.By)
	j.Actions = append(j.Actions, changed...)
	if entry.Applied || name == action.AllowHost || j.Sources.Backend == nil {
		return true, err
	}
	// The action was at the gate only. A moderator may have taken the same one on the server.
	return !j.Sources.Backend.Allows(ctx, backend.For(original.Request), true), err
}
