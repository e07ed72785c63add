package mod

import (
	"context"
	"fmt"
	"slices"

	"fedigate/internal/base/clip"
	"fedigate/internal/base/suggest"
	"fedigate/internal/record/blockstore"
)

// Pause puts a rule into observe mode, and Resume ends that.
const (
	Pause  Name = "pause"
	Resume Name = "resume"
)

func pauseCommands() []Command {
	duration := Option{Name: OptDuration, Value: "TIME", Doc: "how long, such as 2h (default: until it is resumed)"}
	return []Command{
		{
			Name: Pause, Words: "pause", Short: "Put a rule that misfires into observe mode, and tell the admin",
			Target: "RULE", Options: []Option{duration, noteOption()},
			Generated: CommandLine | Room, check: checkNote, run: (*job).pause,
		},
		{
			Name: Resume, Words: "resume", Short: "Put a paused rule back in force",
			Target: "RULE", Generated: CommandLine | Room, run: (*job).resume,
		},
	}
}

// pause only stores the pause. The running gate sees it there and alerts the admin, so that
// the alert is also sent for a pause that was made while no gate ran.
func (j *job) pause(ctx context.Context) error {
	rule := j.Target
	switch {
	case j.Sources.Blocks.Get(rule) != nil:
		return fmt.Errorf("%s is a block and not a rule: end it with unblock", rule)
	case !slices.Contains(j.cfg.RuleNames, rule):
		return j.unknownRule()
	case !j.cfg.Policy.Enforces(rule) && !j.Sources.Blocks.IsPaused(rule):
		return fmt.Errorf("rule %q is disabled or only observes, so there is nothing to pause", rule)
	}

	p := blockstore.Pause{Rule: rule, By: j.By, Reason: j.Options[optReason], Time: j.Sources.Now(), Until: j.end()}
	if err := j.Sources.Blocks.Pause(ctx, p); err != nil {
		return err
	}
	j.Summary = fmt.Sprintf("Rule %q only observes, until %s. What it has already held, banned or removed stays as it is.",
		rule, blockstore.FormatEnd(p.Until, "you resume it"))
	return nil
}

// resume also takes a rule that is no longer in the configuration, so that its pause can be cleared.
func (j *job) resume(ctx context.Context) error {
	rule := j.Target
	switch {
	case j.Sources.Blocks.IsPaused(rule):
	case slices.Contains(j.cfg.RuleNames, rule):
		return fmt.Errorf("rule %.80q is not paused", rule)
	default:
		return j.unknownRule()
	}
	if err := j.Sources.Blocks.Resume(ctx, rule); err != nil {
		return err
	}
	j.Summary = fmt.Sprintf("Rule %q is no longer paused.", rule)
	return nil
}

func (j *job) unknownRule() error {
	name := clip.Start(j.Target, 80)
	return fmt.Errorf("no rule is named %q%s", name, suggest.Hint(name, j.cfg.RuleNames))
}
