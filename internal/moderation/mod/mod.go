package mod

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/config"
	"fedigate/internal/facts/actors"
	"fedigate/internal/match/action"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store"
	"fedigate/internal/web/api"
)

// maxText bounds what a moderator types. Lemmy takes no longer a reason.
const maxText = 10_000

// Deps is what the commands read and ask.
type Deps struct {
	Store store.Reader
	Now   func() time.Time
	Marks *ledger.Marks
	// Backend is nil without a [backend] table.
	Backend    *drivers.Connection
	Identities actors.Identities
}

// Moderation carries out Orders. It is safe for concurrent use.
type Moderation struct {
	Sources  Deps
	Enforcer ledger.Enforcer
	Config   func() *config.Config
}

// job is one Order under way.
type job struct {
	Moderation
	Order
	Outcome
	cfg *config.Config
}

// Check reports what is wrong with an Order, as far as shows without the server.
func (o *Order) Check() error {
	c, ok := Lookup(o.Command)
	if !ok {
		return fmt.Errorf("there is no command %q", o.Command)
	}
	if strings.TrimSpace(o.Target) == "" {
		return fmt.Errorf("%s needs a %s", c.Name, c.Target)
	}
	for _, name := range slices.Sorted(maps.Keys(o.Options)) {
		value := o.Options[name]
		if value != "" && !slices.ContainsFunc(c.Options, func(opt Option) bool { return opt.Name == name }) {
			return fmt.Errorf("%s has no option %q", c.Name, name)
		}
		if len(value) > maxText {
			return fmt.Errorf("--%s is longer than %d bytes", name, maxText)
		}
	}
	for _, opt := range c.Options {
		if opt.Required && !o.has(opt.Name) {
			return fmt.Errorf("%s needs --%s", c.Name, opt.Name)
		}
	}
	switch {
	case (c.Name == "appoint" || c.Name == "dismiss") && o.has(optCommunity) == o.has("admin"):
		return fmt.Errorf("%s needs either --community or --admin", c.Name)
	case o.has("add") && o.has(optClear):
		return errors.New("give either --add or --clear")
	case o.has(optDuration):
		_, err := Term(o.Options[optDuration])
		return err
	}
	return nil
}

func (o *Order) has(option string) bool { return o.Options[option] != "" }

// Do carries out an Order at the gate, and queues the rest of it.
func (m Moderation) Do(ctx context.Context, o Order) (Outcome, error) {
	ctx = api.WithPriority(ctx, api.Urgent)
	if err := o.Check(); err != nil {
		return Outcome{}, err
	}
	o.Target = strings.TrimSpace(o.Target)
	c, _ := Lookup(o.Command)
	j := &job{Moderation: m, Order: o, cfg: m.Config()}
	err := c.run(j, ctx)
	return j.Outcome, err
}

func (j *job) server(ctx context.Context) (*drivers.Server, error) {
	if j.Sources.Backend == nil {
		return nil, fmt.Errorf("mod %s needs a [backend] in the configuration", j.Command)
	}
	return j.Sources.Backend.Server(ctx)
}

// reason returns the words for an option that holds a reason's key, or the reason itself.
func (j *job) reason(option string) string {
	given := j.Options[option]
	return cmp.Or(j.cfg.Reasons[given].Text, given, "By a moderator")
}

// request returns an action with the Order's options.
func (j *job) request(name action.Name) action.Request {
	r := action.Request{Name: name, Text: j.reason(optReason), RemoveAll: j.has("remove-all"), Site: j.has(optSite) || j.has("admin")}
	r.GateOnly = j.has(optGateOnly)
	if j.has(optDuration) {
		r.Duration, _ = Term(j.Options[optDuration]) // Check has read it
	}
	return r
}

// order has the actions carried out, or leaves a Question.
func (j *job) order(ctx context.Context, entries ...*ledger.Entry) error {
	for _, entry := range entries {
		entry.Confirmed = j.Confirmed
	}
	ids, err := j.Enforcer.Order(ctx, j.By, "mod "+j.Command, entries)
	if q, ok := errors.AsType[*ledger.Question](err); ok {
		j.Question, j.GateOnly = q.Text, q.GateOnly
		return nil
	}
	j.Actions = append(j.Actions, ids...)
	return err
}

func (j *job) undo(ctx context.Context, ids ...string) error {
	changed, err := j.Enforcer.Apply(ctx, ledger.Command{Verb: ledger.Undo, IDs: ids, By: j.By})
	j.Actions = append(j.Actions, changed...)
	return err
}

// takeBack undoes the gate's own action of a name on the same subject, if one stands, and
// reports whether that settles the matter on the server too.
func (j *job) takeBack(ctx context.Context, name action.Name, like *ledger.Entry) (settled bool, err error) {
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
	// Of what held at the gate only, the server may have a moderator's own.
	return entry.Applied || name == action.AllowHost || j.Sources.Backend == nil || !j.Sources.Backend.May(ctx, backend.For(original.Request), true), err
}

// give orders one action. A reversal is an undo where the gate itself did the thing, so
// that all that followed from it goes too.
func (j *job) give(ctx context.Context, entry *ledger.Entry) error {
	of := entry.Name.Reverses()
	if of != "" && entry.Name != action.Restore {
		settled, err := j.takeBack(ctx, of, entry)
		if settled || err != nil {
			return err
		}
		if j.Sources.Backend == nil {
			return fmt.Errorf("the gate has no %s on %q, and no [backend] to ask", of, entry.Object())
		}
	}
	return j.order(ctx, entry)
}
