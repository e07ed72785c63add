package notify

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"fedigate/internal/base/clip"
	"fedigate/internal/moderation/mod"
	"fedigate/internal/record/alert"
	"fedigate/internal/record/ledger"
)

// generatedCommand makes a room command from a declaration. It is typed as on the command line,
// but a target of several words needs no quotes.
func generatedCommand(c mod.Command) command {
	usage := []string{string(c.Target)}
	for _, option := range c.Options {
		usage = append(usage, "[--"+strings.TrimSpace(option.Name+" "+option.Value)+"]")
	}
	return command{
		name: c.Words, usage: strings.TrimSpace(strings.Join(usage, " ")), doc: c.Short,
		run: func(r *request, ctx context.Context) (answer, error) { return r.runGenerated(ctx, c) },
	}
}

func (r *request) runGenerated(ctx context.Context, c mod.Command) (answer, error) {
	if c.AdminOnly { // a room cannot tell its admins from its moderators
		return answer{}, fmt.Errorf("%s is not offered in a room", c.Words)
	}
	order, err := parseOrder(c, r.args)
	if err != nil {
		return answer{}, err
	}
	order.By = r.by
	outcome, err := r.runOrder(ctx, order)
	if err != nil {
		return answer{}, err
	}
	if outcome.Question != "" {
		again := labelled("To go ahead, say", plain("!"+c.Words+" "), remote(strings.Join(r.args, " ")), plain(" --yes"))
		return answer{"Not done yet", []alert.Line{{remote(clip.Start(outcome.Question, 1000))}, again}}, nil
	}

	result, err := mod.Await(ctx, r.src.Store, outcome.Actions, answerWait)
	a := answer{title: c.Words}
	if len(result) > 0 {
		a = describeResult(c.Words, result)
	}
	for _, id := range outcome.Records {
		if entry, err := ledger.Get(ctx, r.src.Store, id); err == nil {
			a.lines = append(a.lines, actionLine(entry, false))
		}
	}
	if summary := outcome.SummaryAfter(result); summary != "" {
		a.lines = append(a.lines, alert.Line{remote(summary)})
	}
	return a, err
}

// parseOrder reads a target, and then options. The target and each value run up to the next option.
func parseOrder(c mod.Command, words []string) (mod.Order, error) {
	takeText := func() string {
		end := slices.IndexFunc(words, isOptionWord)
		if end < 0 {
			end = len(words)
		}
		text := strings.Join(words[:end], " ")
		words = words[end:]
		return text
	}

	order := mod.Order{Command: c.Name, Target: takeText()}
	for len(words) > 0 {
		name := strings.ToLower(strings.TrimLeft(words[0], "-—"))
		words = words[1:]
		value := takeText()
		option, isKnown := c.Option(name)
		switch {
		case !isKnown && name != "yes":
			return order, fmt.Errorf("%s has no option %.40q", c.Words, name)
		case option.Value == "" && value != "":
			return order, fmt.Errorf("--%s takes no value", name)
		case option.Value != "" && value == "":
			return order, fmt.Errorf("--%s needs a %s", name, option.Value)
		case !isKnown:
			order.Confirmed = true
		case option.Value == "":
			order.Switch(name, true)
		default:
			order.Set(name, value)
		}
	}
	return order, nil
}

// isOptionWord also takes the long dash that a phone's keyboard makes of two short ones.
func isOptionWord(word string) bool {
	hasDashes := strings.HasPrefix(word, "--") || strings.HasPrefix(word, "—")
	return hasDashes && strings.TrimLeft(word, "-—") != ""
}
