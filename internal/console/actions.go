package console

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"fedigate/internal/desk"
	"fedigate/internal/ledger"
	"fedigate/internal/store"
)

const (
	// settleTime is how long a form waits for the services to follow.
	settleTime = 3 * time.Second
	// maxListed bounds the actions that wait or failed on one page, and so in one form.
	maxListed = 200
)

func (c *Console) entries(ctx context.Context, before string, limit int, word string, wanted func(*ledger.Entry) bool) ([]*ledger.Entry, string, error) {
	return search[ledger.Entry]{bucket: store.Actions, before: before, limit: limit, words: strings.Fields(word), wanted: wanted}.run(ctx, c.src.Store)
}

// stuck is the actions in one state that needs a moderator.
type stuck struct {
	Entries []*ledger.Entry
	More    bool
}

// Count says how many there are, as far as they were counted.
func (s stuck) Count() string {
	if s.More {
		return count(len(s.Entries)) + "+"
	}
	return count(len(s.Entries))
}

func (c *Console) stuck(ctx context.Context) (waiting, failed stuck, err error) {
	in := func(state ledger.State) (stuck, error) {
		entries, next, err := c.entries(ctx, "", maxListed, string(state), func(e *ledger.Entry) bool { return e.State == state })
		return stuck{entries, next != "" && len(entries) == maxListed}, err
	}
	if waiting, err = in(ledger.Waiting); err == nil {
		failed, err = in(ledger.Failed)
	}
	return waiting, failed, err
}

type actionsPage struct {
	Waiting, Failed stuck
	Recent          []*ledger.Entry
	Older           string
}

func (c *Console) actions(ctx context.Context, v *visit) (err error) {
	var page actionsPage
	before := v.query("before")
	if before == "" {
		if page.Waiting, page.Failed, err = c.stuck(ctx); err != nil {
			return err
		}
	}
	recent, next, err := c.entries(ctx, before, pageSize, "", func(e *ledger.Entry) bool { return e.State != ledger.Waiting && e.State != ledger.Failed })
	if err != nil {
		return err
	}
	page.Recent, page.Older = recent, v.older(next)
	return c.show(ctx, v, view{name: "actions", Title: "Actions", Tab: "/actions", Data: page})
}

// settle undoes, approves or retries the decisions and actions that a form names.
func (c *Console) settle(ctx context.Context, v *visit) (notice, error) {
	verb, ids := ledger.Verb(v.r.PathValue("verb")), strings.Fields(v.field("id"))
	if !slices.Contains([]ledger.Verb{ledger.Undo, ledger.Approve, ledger.Retry}, verb) || len(ids) == 0 {
		return notice{}, errors.New("the form does not say what to do")
	}
	if err := desk.CheckIDs(ids); err != nil {
		return notice{}, err
	}
	if err := desk.OnRecord(ctx, c.src.Store, ids); err != nil {
		return notice{}, err
	}
	if len(ids) > 1 && !v.confirmed() {
		what := fmt.Sprint(map[ledger.Verb]string{ledger.Undo: "Call off ", ledger.Approve: "Approve ", ledger.Retry: "Retry "}[verb], plural(len(ids), "action"))
		return notice{}, question{Title: what + "?", Text: "These are the ones that the page listed. Any that came since stay as they are.", Button: what}
	}
	nothing := "Nothing changed: somebody has dealt with it already."
	if verb == ledger.Undo && !strings.Contains(ids[0], "-") {
		nothing = desk.NothingUndone
	}
	return c.apply(ctx, ledger.Command{Verb: verb, IDs: ids, By: v.session.Name}, nothing)
}

func (c *Console) ban(ctx context.Context, v *visit) (notice, error) {
	term, err := desk.Term(cmp.Or(v.field("term"), "permanent"))
	if err != nil {
		return notice{}, err
	}
	return c.apply(ctx, ledger.Command{Verb: ledger.Ban, IDs: []string{v.field("who")}, Term: term, By: v.session.Name}, "Nothing changed.")
}

func (c *Console) unban(ctx context.Context, v *visit) (notice, error) {
	if v.field("who") == "" {
		return notice{}, errors.New("the form names nobody")
	}
	ids, err := desk.Bans(ctx, c.src.Store, v.field("who"))
	if err != nil {
		return notice{}, err
	}
	return c.apply(ctx, ledger.Command{Verb: ledger.Undo, IDs: ids, By: v.session.Name}, "Nothing changed.")
}

func (c *Console) apply(ctx context.Context, command ledger.Command, nothing string) (notice, error) {
	changed, err := c.gate.Enforcer().Apply(ctx, command)
	if err != nil || len(changed) == 0 {
		return notice{Text: nothing}, err
	}
	return c.outcome(ctx, changed)
}

// outcome waits a moment for actions to be tried, and says how far each has come.
func (c *Console) outcome(ctx context.Context, ids []string) (notice, error) {
	patience, cancel := context.WithTimeout(ctx, settleTime)
	defer cancel()
	var n notice
	failed, busy := 0, 0
	for _, id := range ids {
		e, err := desk.Await(ctx, patience, c.src.Store, id, func(context.Context) {})
		if err != nil {
			return n, err
		}
		line := fmt.Sprintf("%s, %s: %s", actionName(e.Name), objectName(e), strings.ToLower(stateName(e.State)))
		if e.Note != "" {
			line += " (" + e.Note + ")"
		}
		if n.Lines = append(n.Lines, line); e.State == ledger.Failed {
			failed++
		} else if e.Busy() {
			busy++
		}
	}
	switch {
	case failed > 0:
		n.Text, n.Bad = fmt.Sprintf("%d of %s failed.", failed, plural(len(ids), "action")), true
	case busy > 0:
		n.Text = "Under way. The gate keeps trying until your server has it."
	default:
		n.Text = "Done."
	}
	return n, nil
}
