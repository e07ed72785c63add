package mod

import (
	"context"
	"errors"
	"slices"
	"strings"

	"fedigate/internal/match/block"
	"fedigate/internal/moderation/recent"
	"fedigate/internal/record/ledger"
)

// StopWave blocks whatever is like a wave, and cleans up those of its posts that arrived.
const StopWave Name = "stop-wave"

// waveCommands lists the commands that deal with many posts at once. Each first says what it would do.
func waveCommands() []Command {
	hold := Option{Name: OptHold, Doc: "hold what is like it for review, instead of dropping it"}
	return []Command{
		{
			Name: CleanUp, Words: "clean-up", Target: TargetIDs, Options: cleanUpOptions(), Generated: CommandLine | Room,
			Short: "Remove or report recent posts, or those of a wave, and ban their verified authors",
			run:   (*job).cleanUpNamed,
		},
		{
			Name: StopWave, Words: "waves stop", Target: "ID", Options: append(cleanUpOptions(), hold), Generated: CommandLine | Room,
			Short: "Block anything like a wave, and clean up what has arrived",
			check: checkNote, run: (*job).stopWave,
		},
		{
			Name: DiscardAndBan, Words: "held discard-and-ban", Target: TargetIDs, Options: bulkBanOptions(), Generated: CommandLine,
			Short: "Throw held items away, and ban their verified authors",
			run:   (*job).discardAndBan,
		},
		{
			Name: DiscardAndBlock, Words: "held discard-and-block", Target: TargetIDs, Generated: CommandLine,
			Short: "Throw held items away, and block anything like them",
			run:   (*job).discardAndBlock,
		},
	}
}

// postsOfWave returns the posts that a clean-up of a whole wave covers. It leaves out those that may be
// honest: the outliers, a known author's post in words of their own, and whatever the admin exempts.
func (j *job) postsOfWave(ctx context.Context, wave recent.Wave) (items []recent.Item, err error) {
	for _, it := range recent.Arrived(wave.Typical()) {
		isKnown, err := j.isKnownAuthor(ctx, it)
		if err != nil {
			return nil, err
		}
		mayBeHonest := isKnown && wave.HasOwnWords(it)
		if !mayBeHonest && !j.isExempt(ctx, it) {
			items = append(items, it)
		}
	}
	return items, nil
}

// stopWave asks one question for both the block and the clean-up.
func (j *job) stopWave(ctx context.Context) error {
	wave, err := j.sample().Wave(ctx, j.Target)
	if err != nil {
		return err
	}
	var parts []string
	if wave.Crowd != "" && !j.Confirmed {
		parts = append(parts, "Careful: this looks like "+string(wave.Crowd)+".")
	}

	blocked, err := j.blockWave(ctx, wave)
	if err != nil {
		return err
	}
	parts = append(parts, blocked)

	// More posts may have arrived while the block was being made.
	if j.Confirmed {
		j.Summary = blocked
		wave, err = j.sample().Wave(ctx, wave.LastingID())
	}
	if err != nil {
		return err
	}
	cleaned, err := j.cleanUpWave(ctx, wave)
	if question, ok := errors.AsType[*ledger.Question](err); ok {
		const latePosts = "Posts that join the wave before you answer are treated in the same way."
		question.Text = strings.Join(append(parts, latePosts, question.Text), " ")
		return question
	}
	if err != nil {
		return err
	}

	text := strings.Join(append(parts, cleaned), " ")
	if !j.Confirmed {
		return &ledger.Question{Text: text + " Go ahead?"}
	}
	j.Summary = text
	return nil
}

// cleanUpWave is cleanUp for a whole wave. It returns the sentences that sum it up.
func (j *job) cleanUpWave(ctx context.Context, wave recent.Wave) (string, error) {
	if j.cfg.Server.Observe {
		return "Nothing is cleaned up in observe mode.", nil
	}
	items, err := j.postsOfWave(ctx, wave)
	if err != nil {
		return "", err
	}
	var notes []string
	if spared := wave.Arrived - len(items); spared > 0 {
		notes = append(notes, "It leaves out "+plural(spared, "post")+" that may be honest.")
	}
	err = j.cleanUp(ctx, items, notes...)
	return j.Summary, err
}

// blockWave blocks what is like a wave. If the posts say too little for that, it blocks the link that
// they share. It returns the sentences that sum this up.
func (j *job) blockWave(ctx context.Context, wave recent.Wave) (string, error) {
	id := wave.LastingID()
	if recent.IsWaveID(j.Target) { // so that `unblock like` takes the id that the moderator knows
		id = j.Target
	}
	kind, value := block.Like, id
	report, err := j.previewBlock(ctx, kind, value)
	link := sharedLink(wave.Typical())
	if err != nil && link != "" {
		kind, value = block.Link, link
		report, err = j.previewBlock(ctx, kind, value)
	}
	if err != nil {
		return "Nothing is blocked, as " + err.Error() + ".", nil //nolint:nilerr // the clean-up is still of use
	}
	if !j.Confirmed {
		return describePreview(report), nil
	}
	return j.addBlock(ctx, kind, value)
}

// sharedLink returns a link that all of the items have, or "".
func sharedLink(items []recent.Item) string {
	for _, link := range items[0].Event.Content.Links {
		lacksLink := func(it recent.Item) bool { return !slices.Contains(it.Event.Content.Links, link) }
		if !slices.ContainsFunc(items, lacksLink) {
			return link
		}
	}
	return ""
}

func (j *job) previewBlock(ctx context.Context, kind block.Kind, value string) (*BlockReport, error) {
	order := Order{Command: BlockCommand(kind), Target: value, By: j.By}
	order.Switch(OptPreview, true)
	outcome, err := j.Do(ctx, order)
	return outcome.Block, err
}

func describePreview(report *BlockReport) string {
	what := report.Block.String()
	if report.Block.Kind == block.Like {
		what = "anything like it"
	}
	text := sentences("This will block "+what+". "+report.Matches(), report.Warnings)
	if known := report.KnownAuthors(); len(known) > 0 {
		text += " That includes " + plural(len(known), "author") + " that the gate knew before."
	}
	return text
}

// addBlock makes a block that the moderator has confirmed, and returns a sentence about it.
func (j *job) addBlock(ctx context.Context, kind block.Kind, value string) (string, error) {
	order := Order{Command: BlockCommand(kind), Target: value, By: j.By, Confirmed: true}
	order.Switch(OptHold, j.has(OptHold))
	order.Set(optReason, j.Options[optReason])
	outcome, err := j.Do(ctx, order)
	if err != nil {
		return "", err
	}
	j.Block = outcome.Block
	return j.describeNewBlock(outcome.Block.Block), nil
}
