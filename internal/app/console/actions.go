package console

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"fedigate/internal/moderation/mod"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/ledger"
	"fedigate/internal/record/stats"
	"fedigate/internal/store"
)

// settleTime is how long a form waits for the services to follow.
const settleTime = 3 * time.Second

func (c *Console) entries(ctx context.Context, before string, limit int, word string, wanted func(*ledger.Entry) bool) ([]*ledger.Entry, string, error) {
	return search[ledger.Entry]{bucket: store.Actions, before: before, limit: limit, exact: []string{word}, wanted: wanted}.run(ctx, c.src.Store)
}

// stuck is the actions in one state that needs a moderator.
type stuck struct {
	// Entries holds the newest, and Rules counts them all.
	Entries []*ledger.Entry
	Rules   stats.Counts
}

func (c *Console) stuck(ctx context.Context) (waiting, failed stuck, err error) {
	in := func(state ledger.State) (s stuck, err error) {
		s.Rules = stats.Counts{}
		s.Entries, _, err = c.entries(ctx, "", pageSize, string(state), func(e *ledger.Entry) bool {
			if e.State == state {
				s.Rules[e.Rule]++
			}
			return e.State == state && s.Rules.Sum() <= pageSize
		})
		return s, err
	}
	waiting, err = in(ledger.Waiting)
	if err == nil {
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
		page.Waiting, page.Failed, err = c.stuck(ctx)
		if err != nil {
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

// settle undoes, approves or retries the decision or the action that a form names.
func (c *Console) settle(ctx context.Context, v *visit) (notice, error) {
	verb, ids := mod.Name(v.r.PathValue("verb")), []string{v.field("id")}
	if !slices.Contains([]mod.Name{mod.Undo, mod.Approve, mod.Retry}, verb) {
		return notice{}, notFound("There is no such form.")
	}
	if v.field("rule") != "" {
		return c.settleRule(ctx, v, verb)
	}
	if err := mod.CheckOnRecord(ctx, c.src.Store, ids); err != nil {
		return notice{}, err
	}
	n, err := c.apply(ctx, capital(string(verb)), mod.Order{Command: verb, IDs: ids, By: v.session.Name, Confirmed: v.confirmed()}, dealtWith)
	if err != nil || verb != mod.Undo || !journal.IsID(ids[0]) {
		return n, err
	}
	if text := mod.AfterUndo(ctx, c.src.Store, ids, len(n.Lines)); len(n.Lines) == 0 {
		n.Text = text
	} else if text != "" {
		n.Text += " " + text
	}
	return n, nil
}

const dealtWith = "Nothing changed: somebody has dealt with it already."

// settleRule takes in what came since the page was drawn: the breaker closes only once
// nothing waits, and in a wave something always would.
func (c *Console) settleRule(ctx context.Context, v *visit, verb mod.Name) (notice, error) {
	rule, state := v.field("rule"), ledger.Waiting
	if verb == mod.Retry {
		state = ledger.Failed
	}
	entries, err := mod.Select(ctx, c.src.Store, func(e *ledger.Entry) bool { return e.State == state && e.Rule == rule })
	if err != nil || len(entries) == 0 {
		return notice{Text: dealtWith}, err
	}
	command := mod.Order{Command: verb, IDs: mod.IDs(entries), By: v.session.Name, Confirmed: v.field("warned") != "" && v.confirmed()}
	if !v.confirmed() {
		word := map[mod.Name]string{mod.Undo: "Call off", mod.Approve: "Approve", mod.Retry: "Retry"}[verb]
		return notice{}, question{
			Title: word + " " + plural(len(entries), "action") + "?", Button: word + " all",
			Text: fmt.Sprintf("This is for all of the rule %s, also for any that come before you answer.", rule),
		}
	}
	// The first question did not say that it is final. If it is, a second one does.
	v.r.PostForm.Set("warned", "yes")
	return c.apply(ctx, capital(string(verb)), command, dealtWith)
}

func (c *Console) ban(ctx context.Context, v *visit) (notice, error) {
	order := mod.Order{Command: mod.BanAuthor, Target: v.field("who"), By: v.session.Name, Confirmed: v.confirmed()}
	order.Set(mod.OptDuration, v.field("term"))
	order.Set(mod.OptGateOnly, v.field("gate-only"))
	return c.apply(ctx, "Ban", order, "Nothing changed.")
}

func (c *Console) unban(ctx context.Context, v *visit) (notice, error) {
	if v.field("who") == "" {
		return notice{}, errors.New("the form names nobody")
	}
	return c.apply(ctx, "Unban", mod.Order{Command: mod.LiftBans, Target: v.field("who"), By: v.session.Name}, "Nothing changed.")
}

// apply carries out an Order about actions. title names it in a question, and nothing is the notice if no action changes.
func (c *Console) apply(ctx context.Context, title string, order mod.Order, nothing string) (notice, error) {
	outcome, err := c.src.RunOrder(ctx, order)
	if outcome.Question != "" {
		return notice{}, finalQuestion(title, outcome, "gate-only")
	}
	if err != nil || len(outcome.Actions) == 0 {
		return notice{Text: nothing}, err
	}
	result, err := mod.Await(ctx, c.src.Store, outcome.Actions, settleTime)
	return describeResult(result), err
}

// finalQuestion asks before what cannot be undone. field is the form's switch for "at the gate only".
func finalQuestion(verb string, q mod.Outcome, field string) question {
	asked := question{Title: verb + "?", Text: q.Question, Button: verb, Final: true}
	if q.GateOnly {
		asked.GateOnly, asked.Button = field, verb+" for good"
	}
	return asked
}

// describeResult says how far each action has come.
func describeResult(result mod.Result) notice {
	n := notice{Text: cmp.Or(result.Caveat(), "Done.")}
	if failure := result.Err(); failure != nil {
		n.Text, n.Bad = sentence(failure.Error()), true
	}
	for _, e := range result {
		line := fmt.Sprintf("%s, %s: %s", actionName(e.Name), objectName(e), strings.ToLower(stateName(e)))
		if e.HoldsAtGateOnly() { // its note says so, and why
			line = fmt.Sprintf("%s, %s: %s", actionName(e.Name), objectName(e), e.Note)
		} else if e.Note != "" {
			line += " (" + e.Note + ")"
		}
		n.Lines = append(n.Lines, line)
	}
	return n
}
