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

// actionWait is how long a form waits for the backend and other services to carry out its actions.
const actionWait = 3 * time.Second

// searchEntries returns a page of the actions that are wanted, newest first, and the key of the next
// page. Only actions whose record contains word are considered.
func (c *Console) searchEntries(ctx context.Context, before string, limit int, word string,
	wanted func(*ledger.Entry) bool) ([]*ledger.Entry, string, error) {
	return search[ledger.Entry]{bucket: store.Actions, before: before, limit: limit,
		exact: []string{word}, wanted: wanted}.run(ctx, c.deps.Store)
}

// actionGroup holds the actions that are in one state that needs a moderator: waiting or failed.
type actionGroup struct {
	// Entries holds the newest of the actions, and Rules counts all of them by rule.
	Entries []*ledger.Entry
	Rules   stats.Counts
}

func (c *Console) actionsNeedingAttention(ctx context.Context) (waiting, failed actionGroup, err error) {
	in := func(state ledger.State) (s actionGroup, err error) {
		s.Rules = stats.Counts{}
		s.Entries, _, err = c.searchEntries(ctx, "", pageSize, string(state), func(e *ledger.Entry) bool {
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
	Waiting, Failed actionGroup
	Recent          []*ledger.Entry
	Older           string
}

func (c *Console) showActions(ctx context.Context, req *request) (err error) {
	var page actionsPage
	before := req.query("before")
	if before == "" {
		page.Waiting, page.Failed, err = c.actionsNeedingAttention(ctx)
		if err != nil {
			return err
		}
	}

	needsNobody := func(e *ledger.Entry) bool { return e.State != ledger.Waiting && e.State != ledger.Failed }
	recent, next, err := c.searchEntries(ctx, before, pageSize, "", needsNobody)
	if err != nil {
		return err
	}

	page.Recent = recent
	page.Older = req.olderLink(next)
	return c.render(ctx, req, view{name: "actions", Title: "Actions", Tab: "/actions", Data: page})
}

// resolveAction undoes, approves or retries the decision or the action that a form names.
func (c *Console) resolveAction(ctx context.Context, req *request) (notice, error) {
	verb, ids := mod.Name(req.r.PathValue("verb")), []string{req.field("id")}
	if !slices.Contains([]mod.Name{mod.Undo, mod.Approve, mod.Retry}, verb) {
		return notice{}, notFound("There is no such form.")
	}
	if req.field("rule") != "" {
		return c.resolveAllOfRule(ctx, req, verb)
	}
	if err := mod.CheckOnRecord(ctx, c.deps.Store, ids); err != nil {
		return notice{}, err
	}

	n, err := c.runOrder(ctx, capitalise(string(verb)),
		mod.Order{Command: verb, IDs: ids, By: req.session.Name, Confirmed: req.isConfirmed()}, alreadyHandled)
	if err != nil || verb != mod.Undo || !journal.IsID(ids[0]) {
		return n, err
	}
	if text := mod.AfterUndo(ctx, c.deps.Store, ids, len(n.Lines)); len(n.Lines) == 0 {
		n.Text = text
	} else if text != "" {
		n.Text += " " + text
	}
	return n, nil
}

const alreadyHandled = "Nothing changed: somebody has dealt with it already."

// resolveAllOfRule handles the buttons for all actions of a rule. It includes actions that came
// after the page was shown, because the breaker closes only when nothing waits, and during a
// spam wave something always would.
func (c *Console) resolveAllOfRule(ctx context.Context, req *request, verb mod.Name) (notice, error) {
	rule, state := req.field("rule"), ledger.Waiting
	if verb == mod.Retry {
		state = ledger.Failed
	}

	entries, err := mod.Select(ctx, c.deps.Store, func(e *ledger.Entry) bool { return e.State == state && e.Rule == rule })
	if err != nil || len(entries) == 0 {
		return notice{Text: alreadyHandled}, err
	}

	command := mod.Order{
		Command:   verb,
		IDs:       mod.IDs(entries),
		By:        req.session.Name,
		Confirmed: req.field("warned") != "" && req.isConfirmed(),
	}
	if !req.isConfirmed() {
		word := map[mod.Name]string{mod.Undo: "Call off", mod.Approve: "Approve", mod.Retry: "Retry"}[verb]
		return notice{}, confirmation{
			Title: word + " " + plural(len(entries), "action") + "?", Button: word + " all",
			Text: fmt.Sprintf("This is for all of the rule %s, also for any that come before you answer.", rule),
		}
	}

	// The first confirmation did not say whether this can be undone. If it cannot, a second one follows.
	req.r.PostForm.Set("warned", "yes")
	return c.runOrder(ctx, capitalise(string(verb)), command, alreadyHandled)
}

func (c *Console) ban(ctx context.Context, req *request) (notice, error) {
	order := mod.Order{Command: mod.BanAuthor, Target: req.field("who"), By: req.session.Name, Confirmed: req.isConfirmed()}
	order.Set(mod.OptDuration, req.field("term"))
	order.Set(mod.OptGateOnly, req.field("gate-only"))
	return c.runOrder(ctx, "Ban", order, "Nothing changed.")
}

func (c *Console) unban(ctx context.Context, req *request) (notice, error) {
	if req.field("who") == "" {
		return notice{}, errors.New("the form names nobody")
	}
	return c.runOrder(ctx, "Unban", mod.Order{Command: mod.LiftBans, Target: req.field("who"), By: req.session.Name},
		"Nothing changed.")
}

// runOrder carries out an Order about actions. The title names the order if it needs confirmation,
// and nothing is the notice to show if no action changes.
func (c *Console) runOrder(ctx context.Context, title string, order mod.Order, nothing string) (notice, error) {
	outcome, err := c.deps.RunOrder(ctx, order)
	if outcome.Question != "" {
		return notice{}, irreversibleConfirmation(title, outcome, "gate-only")
	}
	if err != nil || len(outcome.Actions) == 0 {
		return notice{Text: nothing}, err
	}
	result, err := mod.Await(ctx, c.deps.Store, outcome.Actions, actionWait)
	return describeResult(result), err
}

// irreversibleConfirmation asks before an action that cannot be undone. The field is the form's
// checkbox for "at the gate only".
func irreversibleConfirmation(verb string, q mod.Outcome, field string) confirmation {
	asked := confirmation{Title: verb + "?", Text: q.Question, Button: verb, Final: true}
	if q.GateOnly {
		asked.GateOnly = field
		asked.Button = verb + " for good"
	}
	return asked
}

// describeResult says how far each action has come.
func describeResult(result mod.Result) notice {
	n := notice{Text: cmp.Or(result.Caveat(), "Done.")}
	if failure := result.Err(); failure != nil {
		n.Text = asSentence(failure.Error())
		n.IsError = true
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
