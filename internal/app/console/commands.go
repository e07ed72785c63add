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

// commandGroup holds the commands that take one kind of target.
type commandGroup struct {
	Kind mod.Target
	// Title is the group's heading. Label and Hint are the label and placeholder of the target's field.
	Title, Label, Hint string
	Commands           []mod.Command
}

func commandGroups() []commandGroup {
	return []commandGroup{
		{Kind: mod.TargetURL, Title: "Posts and comments", Label: "The address of a post", Hint: "https://"},
		{Kind: mod.TargetUser, Title: "Accounts", Label: "The account", Hint: "name@server.example"},
		{Kind: mod.TargetHost, Title: "Servers", Label: "The server", Hint: "server.example"},
	}
}

// mayRun reports whether the session may run a command. It keeps a moderator from using the
// gate's account to become an admin.
func (req *request) mayRun(command mod.Command) bool {
	return req.session.Admin || !command.AdminOnly
}

type toolsPage struct {
	Groups []commandGroup
	Target string
	// CanScan is set if there is a backend.
	CanScan bool
}

// worksHere reports whether a command can do anything with this gate's backend. While it is not
// known what the backend is, every command may work.
func (c *Console) worksHere(ctx context.Context) func(mod.Command) bool {
	if c.deps.Backend == nil {
		return func(command mod.Command) bool { return command.WorksWith(nil) }
	}
	ctx, cancel := context.WithTimeout(ctx, factTimeout)
	defer cancel()
	server, err := c.deps.Backend.Server(ctx)
	return func(command mod.Command) bool { return err != nil || command.WorksWith(&server.Driver) }
}

func (c *Console) showCommands(ctx context.Context, req *request) error {
	page := toolsPage{Target: req.query("target"), CanScan: c.deps.Backend != nil}
	worksHere := c.worksHere(ctx)
	for _, group := range commandGroups() {
		group.Commands = slices.DeleteFunc(mod.GeneratedFor(mod.Console), func(command mod.Command) bool {
			return !command.Target.Includes(group.Kind) || !req.mayRun(command) || !worksHere(command)
		})
		// Only purge takes several kinds of target. It goes last, so that nobody taps it by accident.
		slices.SortStableFunc(group.Commands, func(a, b mod.Command) int { return len(a.Target) - len(b.Target) })
		if len(group.Commands) > 0 && cmp.Or(mod.Target(req.query("kind")), group.Kind) == group.Kind {
			page.Groups = append(page.Groups, group)
		}
	}
	return c.render(ctx, req, view{name: "tools", Title: "Tools", Tab: "/more", Data: page})
}

type commandPage struct {
	mod.Command
	Label, Hint string
	Order       mod.Order
	// Reasons lists the keys of the configured reasons.
	Reasons []string
}

func (c *Console) commandView(req *request, order mod.Order) (view, error) {
	command, ok := mod.Lookup(order.Command)
	if !ok || command.Generated&mod.Console == 0 {
		return view{}, notFound("There is no such command.")
	}
	if !req.mayRun(command) {
		return view{}, newErrorPage(http.StatusForbidden, "Only for admins",
			"This needs a login link that was made with --admin.")
	}

	page := commandPage{Command: command, Order: order, Reasons: slices.Sorted(maps.Keys(c.deps.Config().Reasons))}
	for _, group := range commandGroups() {
		switch {
		case !command.Target.Includes(group.Kind):
		case page.Label == "":
			page.Label, page.Hint = group.Label, group.Hint
		default:
			page.Label += ", or " + strings.ToLower(group.Label)
		}
	}
	return view{name: "command", Title: fieldLabel(string(command.Name)), Tab: "/more", Data: page}, nil
}

// showCommandForm shows a command's empty form. A link can fill in the target, but not an option.
func (c *Console) showCommandForm(ctx context.Context, req *request) error {
	form, err := c.commandView(req, mod.Order{Command: mod.Name(req.r.PathValue("name")), Target: req.query("target")})
	if err != nil {
		return err
	}
	return c.render(ctx, req, form)
}

func (c *Console) runCommand(ctx context.Context, req *request) (notice, error) {
	order := mod.Order{
		Command:   mod.Name(req.r.PathValue("name")),
		Target:    req.field("target"),
		Options:   map[string]string{},
		By:        req.session.Name,
		Confirmed: req.isConfirmed(),
	}

	for field := range req.r.PostForm {
		if option, ok := strings.CutPrefix(field, "--"); ok {
			order.Options[option] = strings.TrimSpace(req.field(field))
		}
	}

	form, err := c.commandView(req, order)
	if err != nil {
		return notice{}, err
	}

	outcome, err := c.deps.RunOrder(ctx, order)
	switch {
	case err != nil && len(outcome.Actions) == 0:
		return notice{}, formError{err, form}
	case outcome.Question != "":
		return notice{}, irreversibleConfirmation(form.Title, outcome, "--gate-only")
	}

	result, failure := mod.Await(ctx, c.deps.Store, outcome.Actions, actionWait)
	n := describeResult(result)
	if len(outcome.Actions) == 0 {
		n.Text = cmp.Or(outcome.Summary, "Nothing had to change.")
	} else if summary := outcome.SummaryAfter(result); summary != "" {
		n.Text += " " + summary
	}

	for _, id := range slices.Backward(outcome.Records) {
		if e, err := ledger.Get(ctx, c.deps.Store, id); err == nil {
			n.Lines = append(n.Lines, cmp.Or(e.By, e.Rule)+", "+c.ago(e.Time)+": "+cmp.Or(e.Text, actionName(e.Name)))
		}
	}
	if len(outcome.Actions) == 0 && len(outcome.Records) > 0 {
		n.Text = cmp.Or(outcome.Summary, "On record, newest first:")
	}
	return n, cmp.Or(err, failure)
}

// fieldLabel turns the name of a command or an option into a label for a form.
func fieldLabel(name string) string { return capitalise(strings.ReplaceAll(name, "-", " ")) }

// optionHint returns an option's help, reworded for moderators who never see the configuration.
func optionHint(o mod.Option) string {
	return capitalise(strings.Replace(o.Doc, "the key of a [reason]", "one of the saved reasons", 1))
}
