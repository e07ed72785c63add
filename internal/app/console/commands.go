package console

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"slices"
	"strings"

	"fedigate/internal/moderation/mod"
	"fedigate/internal/record/ledger"
)

// toolbox is the commands that take one kind of target.
type toolbox struct {
	Kind mod.Target
	// Label and Hint go with the field for the target.
	Title, Label, Hint string
	Commands           []mod.Command
}

func toolboxes() []toolbox {
	return []toolbox{
		{Kind: mod.TargetURL, Title: "Posts and comments", Label: "The address of a post", Hint: "https://"},
		{Kind: mod.TargetUser, Title: "Accounts", Label: "The account", Hint: "name@server.example"},
		{Kind: mod.TargetHost, Title: "Servers", Label: "The server", Hint: "server.example"},
	}
}

// may keeps a moderator from becoming an admin through the gate's account.
func (v *visit) may(command mod.Command) bool {
	return v.session.Admin || !command.AdminOnly
}

type toolsPage struct {
	Boxes  []toolbox
	Target string
}

func (c *Console) tools(ctx context.Context, v *visit) error {
	page := toolsPage{Target: v.query("target")}
	for _, box := range toolboxes() {
		box.Commands = slices.DeleteFunc(mod.GeneratedFor(mod.Console), func(command mod.Command) bool { return !command.Target.Includes(box.Kind) || !v.may(command) })
		// What takes several kinds is purge, which should not be the first thing under a thumb.
		slices.SortStableFunc(box.Commands, func(a, b mod.Command) int { return len(a.Target) - len(b.Target) })
		if cmp.Or(mod.Target(v.query("kind")), box.Kind) == box.Kind {
			page.Boxes = append(page.Boxes, box)
		}
	}
	return c.show(ctx, v, view{name: "tools", Title: "Tools", Tab: "/commands", Data: page})
}

type commandPage struct {
	mod.Command
	Label, Hint string
	Order       mod.Order
	// Reasons lists the keys of the configured reasons.
	Reasons []string
}

func (c *Console) commandView(v *visit, order mod.Order) (view, error) {
	command, ok := mod.Lookup(order.Command)
	if !ok || command.Generated&mod.Console == 0 {
		return view{}, notFound("There is no such command.")
	}
	if !v.may(command) {
		return view{}, errorPage{http.StatusForbidden, "Only for admins", "This needs a login link that was made with --admin."}
	}
	page := commandPage{Command: command, Order: order, Reasons: slices.Sorted(maps.Keys(c.src.Config().Reasons))}
	for _, box := range toolboxes() {
		switch {
		case !command.Target.Includes(box.Kind):
		case page.Label == "":
			page.Label, page.Hint = box.Label, box.Hint
		default:
			page.Label += ", or " + strings.ToLower(box.Label)
		}
	}
	return view{name: "command", Title: label(string(command.Name)), Tab: "/commands", Data: page}, nil
}

// command shows an empty form. A link can fill in the target, but no option.
func (c *Console) command(ctx context.Context, v *visit) error {
	form, err := c.commandView(v, mod.Order{Command: mod.Name(v.r.PathValue("name")), Target: v.query("target")})
	if err != nil {
		return err
	}
	return c.show(ctx, v, form)
}

func (c *Console) order(ctx context.Context, v *visit) (notice, error) {
	order := mod.Order{Command: mod.Name(v.r.PathValue("name")), Target: v.field("target"), Options: map[string]string{}, By: v.session.Name, Confirmed: v.confirmed()}
	for field := range v.r.PostForm {
		if option, ok := strings.CutPrefix(field, "--"); ok {
			order.Options[option] = strings.TrimSpace(v.field(field))
		}
	}
	form, err := c.commandView(v, order)
	if err != nil {
		return notice{}, err
	}
	outcome, err := c.src.RunOrder(ctx, order)
	switch {
	case err != nil && len(outcome.Actions) == 0:
		return notice{}, mendable{err, form}
	case outcome.Question != "":
		return notice{}, finalQuestion(form.Title, outcome, "--gate-only")
	}
	result, failure := mod.Await(ctx, c.src.Store, outcome.Actions, settleTime)
	n := describeResult(result)
	if len(outcome.Actions) == 0 {
		n.Text = cmp.Or(outcome.Summary, "Nothing had to change.")
	} else if summary := outcome.SummaryAfter(result); summary != "" {
		n.Text += " " + summary
	}
	for _, id := range slices.Backward(outcome.Records) {
		if e, err := ledger.Get(ctx, c.src.Store, id); err == nil {
			n.Lines = append(n.Lines, cmp.Or(e.By, e.Rule)+", "+c.ago(e.Time)+": "+cmp.Or(e.Text, actionName(e.Name)))
		}
	}
	if len(outcome.Actions) == 0 && len(outcome.Records) > 0 {
		n.Text = cmp.Or(outcome.Summary, "On record, newest first:")
	}
	return n, cmp.Or(err, failure)
}

// label writes the name of a command or an option for a form.
func label(name string) string { return capital(strings.ReplaceAll(name, "-", " ")) }

// hint words an option's help for those who have never seen the configuration.
func hint(o mod.Option) string {
	return capital(strings.Replace(o.Doc, "the key of a [reason]", "one of the saved reasons", 1))
}
