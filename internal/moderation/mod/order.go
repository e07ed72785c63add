package mod

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"fedigate/internal/base/span"
	"fedigate/internal/facts/lessons"
	"fedigate/internal/match/action"
	"fedigate/internal/moderation/held"
	"fedigate/internal/record/ledger"
)

// maxOptionBytes bounds the value of an option. Lemmy does not accept a longer reason.
const maxOptionBytes = 10_000

// Order is one use of a Command. Its JSON form goes over the control socket.
type Order struct {
	Command Name `json:"command"`
	// Target is the one argument of a Command that declares a Target.
	Target string `json:"target"`
	// Options holds the options that were given. A switch is on if it has any value but "".
	Options map[string]string `json:"options,omitempty"`
	// By names the moderator.
	By string `json:"by"`
	// Confirmed is set once the moderator has said yes to an Outcome's Question.
	Confirmed bool `json:"confirmed,omitempty"`

	// IDs names the decisions, actions or held items of a Command that declares no Target.
	// For Distrust it names authors.
	IDs []string `json:"ids,omitempty"`
	// Pardons names more decisions for Undo. The server may fetch their dropped items again.
	Pardons []string `json:"pardons,omitempty"`
	// Filter, if not nil, adds the held items that it selects to IDs.
	Filter *held.Filter `json:"filter,omitempty"`
	// Examples holds the texts of the file that the Target of a learn command names.
	Examples []lessons.Example `json:"examples,omitempty"`
	// Seen and Skimmed say what the console has shown of the held items; see held.Command.
	Seen    *int `json:"-"`
	Skimmed bool `json:"-"`
}

// Outcome is the immediate result of an Order. Its JSON form goes over the control socket.
type Outcome struct {
	// Question is set if nothing was done, because it could not be undone.
	// The same Order with Confirmed set goes ahead.
	Question string `json:"question,omitempty"`
	// GateOnly is set if the option "gate-only" would avoid the Question.
	GateOnly bool `json:"gate_only,omitempty"`
	// IsFinal is set by a command that always asks first, if some of what it would do cannot be undone.
	IsFinal bool `json:"final,omitempty"`
	// Decision is the id of a clean-up. An undo of that id takes all of it back.
	Decision string `json:"decision,omitempty"`
	// Actions has the ids of the actions that were made or changed. They may still be queued.
	Actions []string `json:"actions,omitempty"`
	// Records has the ids of the actions that the Order asked to list.
	Records []string `json:"records,omitempty"`
	// Items has the ids of the held items that were changed. For Distrust it has the authors.
	Items []string `json:"items,omitempty"`
	// Block is set by the commands that make or show a block, also with a Question.
	Block *BlockReport `json:"block,omitempty"`
	// Summary is one line to show after the actions. Front ends read it through SummaryAfter.
	Summary string `json:"summary,omitempty"`
	// SummaryAssumesSuccess is set if the Summary is true only once the first action has worked.
	SummaryAssumesSuccess bool `json:"summary_assumes_success,omitempty"`
}

// SummaryAfter returns the Summary, or "" if the Result of the Outcome's actions does not bear it out.
func (o Outcome) SummaryAfter(r Result) string {
	if o.SummaryAssumesSuccess && (len(r) == 0 || r[0].State != ledger.Done) {
		return ""
	}
	return o.Summary
}

// Switch sets an option that takes no value, if isOn is true.
func (o *Order) Switch(option string, isOn bool) {
	if isOn {
		o.Set(option, "true")
	}
}

// Set gives an option a value.
func (o *Order) Set(option, value string) {
	if o.Options == nil {
		o.Options = map[string]string{}
	}
	o.Options[option] = value
}

func (o *Order) has(option string) bool { return o.Options[option] != "" }

// Check finds the mistakes in an Order that show without asking the server.
func (o *Order) Check() error {
	c, ok := Lookup(o.Command)
	if !ok {
		return fmt.Errorf("there is no command %q", o.Command)
	}
	if c.Target != "" && strings.TrimSpace(o.Target) == "" {
		return fmt.Errorf("%s needs a %s", c.lastWord(), c.Target)
	}
	if c.Target == "" && o.Target != "" {
		return fmt.Errorf("%s takes no target", c.lastWord())
	}
	if err := o.checkOptions(c); err != nil {
		return err
	}
	if c.check != nil {
		return c.check(o)
	}
	return nil
}

// lastWord names a command in an error. Front ends differ in the words before it.
func (c Command) lastWord() string { return c.Words[strings.LastIndexByte(c.Words, ' ')+1:] }

func (o *Order) checkOptions(c Command) error {
	for _, name := range slices.Sorted(maps.Keys(o.Options)) {
		_, isKnown := c.Option(name)
		if o.has(name) && !isKnown {
			return fmt.Errorf("%s has no option %q", c.lastWord(), name)
		}
		if len(o.Options[name]) > maxOptionBytes {
			return fmt.Errorf("--%s is longer than %d bytes", name, maxOptionBytes)
		}
	}
	for _, option := range c.Options {
		if option.Required && !o.has(option.Name) {
			return fmt.Errorf("%s needs --%s", c.lastWord(), option.Name)
		}
	}
	_, err := o.duration()
	return err
}

// duration reads the option "duration". Zero means for ever.
func (o *Order) duration() (time.Duration, error) {
	if !o.has(OptDuration) {
		return 0, nil
	}
	return ParseDuration(o.Options[OptDuration])
}

// ParseDuration reads how long a ban lasts. It returns zero for "permanent".
func ParseDuration(text string) (time.Duration, error) {
	if text == "permanent" {
		return 0, nil
	}
	s, err := span.Parse(text)
	if err != nil || s.Duration() < time.Second || s.Duration() > action.MaxDuration {
		return 0, fmt.Errorf(`%q is not a duration from 1s to 10y, such as 7d, or "permanent"`, text)
	}
	return s.Duration(), nil
}
