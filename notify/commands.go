package notify

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"fedigate/internal/base/clip"
	"fedigate/internal/base/suggest"
	"fedigate/internal/config/channels"
	"fedigate/internal/moderation/mod"
	"fedigate/internal/record/alert"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store"
)

const (
	// answerWait is how long an answer waits for the services to follow a command.
	answerWait = 10 * time.Second
	// answerLines bounds an answer.
	answerLines = 30

	// The words that answer a ledger.Question.
	wordConfirm  = "confirm"
	wordGateOnly = "gate-only"
)

// roomCommands implements alert.CommandRunner for one table.
type roomCommands struct {
	*notifier
	table *channels.Table
}

// request is one command.
type request struct {
	roomCommands
	by   string
	args []string
	// about is zero unless the command answers an alert of hits.
	about topic
}

// answer is a Message's title and lines.
type answer struct {
	title string
	lines []alert.Line
}

type command struct {
	name, usage, doc string
	run              func(*request, context.Context) (answer, error)
}

func commands() []command {
	all := []command{
		{"explain", "[ID]", "how a decision came about", (*request).explain},
		{"undo", "[ID...]", "reverse what a decision or an action did", (*request).undo},
		{"ban", "[ID|ACTOR] [DURATION] [gate-only|confirm]", "ban an author, for ever or for a time such as 7d", (*request).ban},
		{"defederate", "DOMAIN [DURATION] [gate-only|confirm]", "block a server", (*request).defederate},
		{"unban", "[ACTOR|DOMAIN]", "lift the gate's bans", (*request).unban},
		{"approve", "[ID...|all] [confirm]", "let actions past the breaker", (*request).approve},
		{"held", "[list|show ID]", "what waits for review", (*request).held},
		{
			"release", "[ID...|rule NAME|author ACTOR|host DOMAIN] [trust]",
			"deliver what is held, and perhaps trust its author", (*request).release,
		},
		{"discard", "[ID...|rule NAME|author ACTOR|host DOMAIN]", "throw away what is held", (*request).discard},
		{"status", "", "how the gate is doing", (*request).status},
	}
	for _, c := range mod.GeneratedFor(mod.Room) {
		all = append(all, generatedCommand(c))
	}
	// This comes after "waves stop", because the first command whose name matches is run.
	all = append(all, command{"waves", "[ID]", "groups of alike posts, or the posts of one that arrived", (*request).waves})
	all = append(all, blockCommands()...)
	return append(all, command{"help", "", "this list", (*request).help})
}

// IsCommand implements alert.CommandRunner.
func (roomCommands) IsCommand(word string) bool {
	return slices.ContainsFunc(commands(), func(c command) bool {
		first, _, _ := strings.Cut(c.name, " ")
		return strings.EqualFold(first, word)
	})
}

// Do implements alert.CommandRunner.
func (d roomCommands) Do(ctx context.Context, by string, words []string, about string) alert.Message {
	m := alert.Message{Key: digest(rand.Text()), Severity: alert.Info}
	a, err := d.do(ctx, by, words, about)
	if err != nil {
		m.Severity, a = alert.Warning, answer{"Not done", []alert.Line{{remote(clip.Start(err.Error(), 600))}}}
	}
	if more := len(a.lines) - answerLines; more > 0 {
		a.lines = append(a.lines[:answerLines], alert.Line{plain("and " + count(more, "more line"))})
	}
	m.Title, m.Lines = a.title, a.lines
	return m
}

func (d roomCommands) do(ctx context.Context, by string, words []string, about string) (answer, error) {
	if len(words) == 0 {
		words = []string{"help"}
	}
	r := &request{roomCommands: d, by: by}
	if about != "" {
		var err error
		r.about, err = store.GetJSON[topic](ctx, d.src.Store, store.Alerts, receiptPrefix+digest(about))
		if err != nil && !errors.Is(err, store.ErrNotFound) {
			return answer{}, err
		}
	}
	var names []string
	for _, c := range commands() {
		names = append(names, c.name)
		length := min(len(strings.Fields(c.name)), len(words))
		if strings.EqualFold(c.name, strings.Join(words[:length], " ")) {
			r.args = slices.Clone(words[length:])
			d.src.Log.Info("command", "by", by, "command", clip.Start(strings.Join(words, " "), 200))
			return c.run(r, ctx)
		}
	}
	return answer{}, fmt.Errorf("unknown command %.40q%s", words[0], suggest.Hint(clip.Start(words[0], 40), names))
}

func (*request) help(context.Context) (answer, error) {
	a := answer{title: "Commands"}
	for _, c := range commands() {
		if c.isListedInHelp() {
			a.lines = append(a.lines, alert.Line{strong(strings.TrimSpace(c.name + " " + c.usage)), plain(": " + c.doc)})
		}
	}
	a.lines = append(a.lines, alert.Line{plain("In a reply to an alert about one author, the id may be left out.")})
	return a, nil
}

// repliedDecisions returns the decisions in the alert that the command replies to. It fails unless
// they all concern one author.
func (r *request) repliedDecisions() ([]string, error) {
	switch {
	case r.about.Count == 0:
		return nil, errors.New("give an id, or reply to an alert about a decision")
	case r.about.Authors > 1, r.about.Authors == 0 && r.about.Count > 1:
		return nil, fmt.Errorf(
			"that alert stands for %d hits from several authors or servers: give the id of one decision",
			r.about.Count,
		)
	}
	return r.about.Decisions, nil
}

// ids returns the ids in the arguments, or else those of the alert that the command replies to.
func (r *request) ids(ctx context.Context) ([]string, error) {
	if len(r.args) > 0 {
		return r.args, mod.CheckOnRecord(ctx, r.src.Store, r.args)
	}
	ids, err := r.repliedDecisions()
	if err == nil && len(ids) < r.about.Count {
		err = fmt.Errorf("that alert stands for %d hits, more than it shows: give the id of one decision", r.about.Count)
	}
	return slices.Concat(ids, r.about.Earlier), err
}

func (r *request) decision(ctx context.Context, id string) (journal.Record, []*ledger.Entry, error) {
	record, err := journal.New(r.src.Store, r.src.Now).Get(ctx, id)
	if errors.Is(err, store.ErrNotFound) {
		err = fmt.Errorf("no decision has the id %.40q; it may be older than log.retention", id)
	}
	if err != nil {
		return record, nil, err
	}
	family, err := ledger.Family(ctx, r.src.Store, record.ID)
	return record, family, err
}

func (r *request) undo(ctx context.Context) (answer, error) {
	ids, err := r.ids(ctx)
	if err != nil {
		return answer{}, err
	}
	a, err := r.runAndDescribe(ctx, "Undo", mod.Order{Command: mod.Undo, IDs: ids})
	if text := mod.AfterUndo(ctx, r.src.Store, ids, len(a.lines)); text != "" {
		a.lines = append(a.lines, alert.Line{plain(text)})
	}
	return a, err
}

func (r *request) approve(ctx context.Context) (answer, error) {
	var ids []string
	var err error
	confirmed := r.takeWord(wordConfirm)
	if slices.Equal(r.args, []string{"all"}) {
		var waiting []*ledger.Entry
		waiting, err = mod.Select(ctx, r.src.Store, func(e *ledger.Entry) bool { return e.State == ledger.Waiting })
		ids = mod.IDs(waiting)
	} else {
		ids, err = r.ids(ctx)
	}
	if err != nil {
		return answer{}, err
	}
	a, err := r.runAndDescribe(ctx, "Approve", mod.Order{Command: mod.Approve, IDs: ids, Confirmed: confirmed})
	if err == nil && len(a.lines) == 0 {
		err = errors.New("no such action is waiting")
	}
	return a, err
}

func (r *request) unban(ctx context.Context) (answer, error) {
	if len(r.args) > 1 {
		return answer{}, errors.New("name one actor or server")
	}
	if len(r.args) == 0 {
		ids, err := r.repliedDecisions()
		if err != nil {
			return answer{}, err
		}
		r.args = ids
	}
	return r.runAndDescribe(ctx, "Unban", mod.Order{Command: mod.LiftBans, Target: r.args[0]})
}

func (r *request) ban(ctx context.Context) (answer, error) {
	order := r.banOrder(mod.BanAuthor)
	if len(r.args) > 2 {
		return answer{}, errors.New("give one id or actor, and perhaps a duration")
	}
	isOnlyDuration := len(r.args) == 1 && !journal.IsID(r.args[0]) && !strings.ContainsAny(r.args[0], "@/")
	if len(r.args) == 2 || isOnlyDuration {
		last := len(r.args) - 1
		if _, err := mod.ParseDuration(r.args[last]); err != nil {
			return answer{}, err
		}
		order.Set(mod.OptDuration, r.args[last])
		r.args = r.args[:last]
	}
	if len(r.args) == 0 {
		var err error
		r.args, err = r.provenDecision(ctx)
		if err != nil {
			return answer{}, err
		}
	}
	order.Target = r.args[0]
	return r.runAndDescribe(ctx, "Ban", order)
}

func (r *request) defederate(ctx context.Context) (answer, error) {
	order := r.banOrder(mod.BanServer)
	if len(r.args) != 1 && len(r.args) != 2 {
		return answer{}, errors.New("give one domain, and perhaps a duration")
	}
	order.Target = r.args[0]
	if len(r.args) == 2 {
		order.Set(mod.OptDuration, r.args[1])
	}
	return r.runAndDescribe(ctx, "Defederate", order)
}

// banOrder takes the words "gate-only" and "confirm" out of the arguments, and puts them in a new Order.
func (r *request) banOrder(name mod.Name) mod.Order {
	order := mod.Order{Command: name, Confirmed: r.takeWord(wordConfirm)}
	order.Switch(mod.OptGateOnly, r.takeWord(wordGateOnly))
	return order
}

// takeWord removes a word from the arguments, and reports whether it was there.
func (r *request) takeWord(word string) bool {
	before := len(r.args)
	r.args = slices.DeleteFunc(r.args, func(arg string) bool { return strings.EqualFold(arg, word) })
	return len(r.args) < before
}

// question returns an answer that spells out the full command to confirm with. A short reply would not
// work, because the gate's answer is not an alert and has no ids.
func (r *request) question(word string, q mod.Outcome, order mod.Order) answer {
	about := order.IDs
	if order.Target != "" {
		about = []string{order.Target}
	}
	if order.Command == mod.Approve && len(r.args) > 0 { // such as "all"
		about = r.args
	}
	say := func(label, last string) alert.Line {
		return labelled(label, plain("!"+word+" "), remote(strings.Join(about, " ")), plain(" "+last))
	}
	a := answer{"Not done yet", []alert.Line{{remote(clip.Start(q.Question, 1000))}, say("To go ahead, say", wordConfirm)}}
	if q.GateOnly {
		a.lines = append(a.lines, say("To keep it to the gate, say", wordGateOnly))
	}
	return a
}

// provenDecision returns a decision of the alert whose author is proven. This keeps one reaction from
// banning somebody whose name was forged.
func (r *request) provenDecision(ctx context.Context) ([]string, error) {
	ids, err := r.repliedDecisions()
	if err != nil {
		return nil, err
	}
	for _, id := range ids {
		record, family, err := r.decision(ctx, id)
		if err != nil {
			return nil, err
		}
		if record.Proven || confirmed(family) || record.Author == "" { // the ban itself refuses the last
			return []string{id}, nil
		}
	}
	return nil, fmt.Errorf(
		"the author is not proven: anyone could have written that name. If you have seen the post on its own server, say: ban %s",
		ids[0],
	)
}

// runAndDescribe has a command carried out, and lists what became of each action.
func (r *request) runAndDescribe(ctx context.Context, title string, order mod.Order) (answer, error) {
	order.By = r.by
	outcome, err := r.runOrder(ctx, order)
	if err != nil {
		return answer{}, err
	}
	if outcome.Question != "" {
		return r.question(strings.ToLower(title), outcome, order), nil
	}
	result, err := mod.Await(ctx, r.src.Store, outcome.Actions, answerWait)
	return describeResult(title, result), err
}

// describeResult lists what became of each action.
func describeResult(title string, result mod.Result) answer {
	a := answer{title: title + ": " + count(len(result), "action")}
	if failure := result.Err(); failure != nil {
		a.title = title + ": " + failure.Error()
	} else if caveat := result.Caveat(); caveat != "" {
		a.title += ". " + caveat
	}
	for _, entry := range result {
		a.lines = append(a.lines, actionLine(entry, false))
	}
	return a
}
