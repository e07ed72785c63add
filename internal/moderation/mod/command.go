// Package mod holds the commands that moderators give: on the command line, in the web
// console, in a chat room, or through the control socket.
//
// Each command is declared once, in table.go. A front end turns what a person typed into an
// Order, and gives it to Dispatcher.Do. That returns an Outcome at once, while the calls to
// the backend wait in the outbox. Await then tells what became of those calls.
//
// A command that acts becomes a decision with actions, which are logged and can be undone
// like those of a rule.
package mod

import (
	"context"
	"slices"
	"strings"
)

// Name identifies a Command. It is sent over the control socket and is part of the console's
// addresses, so a Name never changes.
type Name string

// Command declares one command.
type Command struct {
	Name Name
	// Words is what a person types after "fedigate", such as "mod remove".
	Words string
	// Short says in one line what the command does.
	Short string
	// Target says what the one argument is. It is empty for a command that takes no Order.Target.
	Target  Target
	Options []Option
	// Generated lists the front ends that build their form of the command from this declaration.
	// Other front ends have a form that is written by hand, or do not offer the command.
	Generated FrontEnds
	// AdminOnly keeps the command from console logins that were made without --admin.
	AdminOnly bool

	// check, if not nil, finds mistakes in an Order that Options cannot describe.
	check func(*Order) error
	run   runFunc
}

// runFunc carries out the Order of a job, and fills in its Outcome.
type runFunc func(*job, context.Context) error

// FrontEnds is a set of the places where a person can give a command.
type FrontEnds uint8

// The front ends.
const (
	CommandLine FrontEnds = 1 << iota
	Console
	Room
)

// Target names the kind of a command's argument, as the help shows it.
type Target string

// The kinds of argument.
const (
	TargetURL       Target = "URL"
	TargetUser      Target = "USER"
	TargetHost      Target = "HOST"
	TargetURLOrUser Target = TargetURL + "|" + TargetUser
	// TargetAny is an actor, a server, or the id of a decision about either.
	TargetAny Target = "ID|" + TargetUser + "|" + TargetHost
	// TargetAuthor is an actor, or the id of a decision about one.
	TargetAuthor Target = "ID|" + TargetUser
	// TargetIDs is one or more ids, with spaces between them.
	TargetIDs Target = "ID..."
)

// Includes reports whether kind is t, or one of the alternatives in t.
func (t Target) Includes(kind Target) bool {
	return slices.Contains(strings.Split(string(t), "|"), string(kind))
}

// Option is a flag of a command.
type Option struct {
	Name, Doc string
	// Value names what the option takes. It is empty for a switch.
	Value    string
	Required bool
}

// Lookup returns the Command with a name, or false.
func Lookup(name Name) (Command, bool) {
	for _, c := range table() {
		if c.Name == name {
			return c, true
		}
	}
	return Command{}, false
}

// GeneratedFor lists the commands that a front end builds from their declarations.
func GeneratedFor(frontEnd FrontEnds) []Command {
	return slices.DeleteFunc(table(), func(c Command) bool { return c.Generated&frontEnd == 0 })
}

// Option returns the command's option with a name, or false.
func (c Command) Option(name string) (Option, bool) {
	for _, option := range c.Options {
		if option.Name == name {
			return option, true
		}
	}
	return Option{}, false
}
