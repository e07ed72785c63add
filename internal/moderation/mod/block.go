package mod

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"fedigate/internal/base/clip"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/identity"
	"fedigate/internal/match/block"
	"fedigate/internal/record/blockstore"
	"fedigate/internal/record/ledger"
)

// ShowBlock returns the BlockReport of the block whose name is the Order's target.
const ShowBlock Name = "show-block"

// The options of the block commands.
const (
	OptHold    = "hold"
	OptDomain  = "domain"
	OptPreview = "preview"
	OptReason  = optReason
)

// maxNoteBytes bounds the reason for a block or a pause. Each gate keeps all of them in memory.
const maxNoteBytes = 500

// BlockCommand returns the command that makes a block of a kind.
func BlockCommand(kind block.Kind) Name { return Name("block-" + kind) }

// UnblockCommand returns the command that ends a block of a kind. Its target is the value, or the block's name.
func UnblockCommand(kind block.Kind) Name { return Name("unblock-" + kind) }

// blockCommands lists "block" and "unblock" for each kind. The console has pages of its own for them.
func blockCommands() []Command {
	kinds := []struct {
		kind   block.Kind
		target Target
		what   string
	}{
		{block.Phrase, "TEXT", "a word or a phrase"},
		{block.Link, "URL|DOMAIN", "a link, or all links to a domain"},
		{block.Picture, "FILE|URL|HASH", "a picture and its copies"},
		{block.Server, TargetHost, "a server, at the gate only"},
		{block.Account, TargetUser, "an account, at the gate only"},
		{block.Like, "ID", "anything that resembles a recent post, a wave or a held item"},
	}
	all := []Command{{Name: ShowBlock, Words: "blocked", Target: "NAME", run: (*job).showBlock}}
	for _, k := range kinds {
		options := []Option{
			{Name: OptHold, Doc: "hold for review, instead of dropping"},
			durationOption(),
			noteOption(),
			{Name: OptPreview, Doc: "only say which recent posts it matches"},
		}
		if k.kind == block.Link {
			options = append(options, Option{Name: OptDomain, Doc: "the link's whole domain"})
		}
		all = append(all, Command{
			Name: BlockCommand(k.kind), Words: "block " + string(k.kind), Short: "Stop " + k.what, Target: k.target,
			Options: options, Generated: CommandLine | Room, check: checkNote, run: with((*job).block, k.kind),
		}, Command{
			Name: UnblockCommand(k.kind), Words: "unblock " + string(k.kind), Short: "End that block", Target: k.target,
			Generated: CommandLine | Room, run: with((*job).unblock, k.kind),
		})
	}
	return all
}

func noteOption() Option {
	return Option{Name: optReason, Value: "TEXT", Doc: "why, for the other moderators"}
}

func checkNote(o *Order) error {
	if len(o.Options[optReason]) > maxNoteBytes {
		return fmt.Errorf("--%s is longer than %d bytes", optReason, maxNoteBytes)
	}
	return nil
}

// end returns when a block or a pause that starts now ends, or the zero time for never.
func (j *job) end() time.Time {
	duration, _ := j.duration() // Check has found it valid
	if duration == 0 {
		return time.Time{}
	}
	return j.Sources.Now().Add(duration)
}

// block makes a block. It asks first if the block matches recent posts of known authors.
func (j *job) block(ctx context.Context, kind block.Kind) error {
	report := &BlockReport{}
	b, err := j.newBlock(ctx, kind, report)
	if err != nil {
		return err
	}
	b.Hold, b.By, b.Reason = j.has(OptHold), j.By, j.Options[optReason]
	b.Time, b.Until = j.Sources.Now(), j.end()
	if err := j.preview(ctx, b, report); err != nil {
		return err
	}
	j.Block = report

	matches := sentences(report.Matches(), report.Warnings)
	if j.has(OptPreview) {
		j.Summary = "This would block " + b.String() + ". " + matches
		return nil
	}
	known := report.KnownAuthors()
	if len(known) > 0 && !j.Confirmed {
		const question = "%s That includes %s that the gate knew before, such as %s. Block %s all the same?"
		return &ledger.Question{Text: fmt.Sprintf(question, matches, plural(len(known), "author"), clip.Start(known[0], 200), b)}
	}

	if err := j.Sources.Blocks.Add(ctx, b); err != nil {
		return err
	}
	// A hold is only a suspicion, and a block of a sender says nothing about each post's words.
	if !b.Hold && kind != block.Server && kind != block.Account {
		j.learnSpam(ctx, b.Name(), report.spam)
	}

	j.Summary = j.describeNewBlock(b) + " " + matches
	if len(report.ToCleanUp()) > 0 {
		j.Summary += " To clean up what arrived, use: clean-up " + b.Name()
	}
	return nil
}

func (j *job) describeNewBlock(b *block.Block) string {
	fate := "dropped"
	if b.Hold {
		fate = "held for review"
	}
	until := blockstore.FormatEnd(b.Until, "you unblock it")
	if j.cfg.Server.Observe {
		return fmt.Sprintf("Blocked %s, until %s. The gate is in observe mode, so for now matches are only logged.", b, until)
	}
	return fmt.Sprintf("Blocked %s. What matches is %s, until %s.", b, fate, until)
}

// newBlock returns the block that the Order's target names. It may add warnings to the report.
func (j *job) newBlock(ctx context.Context, kind block.Kind, report *BlockReport) (*block.Block, error) {
	switch kind {
	case block.Link:
		b, err := block.New(kind, j.Target)
		if err != nil || !j.has(OptDomain) {
			return b, err
		}
		return block.New(kind, b.Domain())
	case block.Picture:
		return j.newPictureBlock(ctx)
	case block.Server:
		return j.newServerBlock()
	case block.Account:
		return j.newAccountBlock(ctx, report)
	case block.Like:
		return j.newLikeBlock(ctx)
	default:
		return block.New(kind, j.Target)
	}
}

func (j *job) newPictureBlock(ctx context.Context) (*block.Block, error) {
	if domain.Of(j.Target) == "" {
		return block.New(block.Picture, j.Target)
	}
	picture, err := j.fetchPicture(ctx, j.Target)
	if err != nil {
		return nil, err
	}
	if picture.Flat() {
		return nil, fmt.Errorf("%.200q is a flat picture, which cannot be told from others", j.Target)
	}
	return &block.Block{Kind: block.Picture, Value: picture.Hash().String(), Label: clip.Start(j.Target, maxNoteBytes)}, nil
}

func (j *job) newServerBlock() (*block.Block, error) {
	b, err := block.New(block.Server, j.Target)
	if err != nil {
		return nil, err
	}
	if slices.ContainsFunc(j.cfg.Server.Hosts, func(own string) bool { return domain.Within(own, b.Value) }) {
		return nil, fmt.Errorf("a block of %s would hit your own server", b.Value)
	}
	if j.cfg.Enforce.Protect.Covers("", b.Value) {
		return nil, fmt.Errorf("%s is in enforce.protect, so it cannot be blocked", b.Value)
	}
	return b, nil
}

// newAccountBlock blocks the actor's id, because that is what deliveries carry. A spammer's
// server often does not answer, and then the block has to go by the name that was typed.
func (j *job) newAccountBlock(ctx context.Context, report *BlockReport) (*block.Block, error) {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	handle, isHandle := identity.ParseHandle(j.Target)
	value := j.Target
	account, lookupErr := j.findAccount(ctx)
	switch {
	case lookupErr == nil:
		value = account.URL
	case isHandle && strings.Contains(j.Target, "/@"): // a profile's page, which no delivery names
		value = handle.String()
	}
	b, err := block.New(block.Account, value)
	if err != nil {
		return nil, err
	}
	if isHandle && lookupErr == nil {
		b.Label = handle.String()
	}
	if lookupErr != nil {
		report.Warnings = append(report.Warnings, "Its server did not confirm that this account exists, so check the spelling.")
	}

	host := cmp.Or(domain.Of(b.Value), handle.Domain)
	if j.isProtected(ctx, j.Sources.Identities, b.Value, host) {
		return nil, fmt.Errorf("%.200s is in enforce.protect, so it cannot be blocked", j.Target)
	}
	if j.Sources.Backend != nil && j.cfg.Server.Owns(host) {
		if lookupErr != nil {
			return nil, lookupErr
		}
		isStaff, _, _, err := j.Sources.Backend.Account(ctx, b.Value)
		if err != nil || isStaff {
			return nil, cmp.Or(err, fmt.Errorf("%.200s is one of your staff, so it cannot be blocked", j.Target))
		}
	}
	return b, nil
}

func (j *job) unblock(ctx context.Context, kind block.Kind) error {
	b := j.findBlock(ctx, kind)
	if b == nil {
		return fmt.Errorf("there is no %s block of %.200q; `fedigate blocked` lists them", kind, j.Target)
	}
	if err := j.Sources.Blocks.Remove(ctx, b.Name()); err != nil {
		return err
	}
	j.forgetLessons(ctx, b.Name())
	j.Summary = "Unblocked " + b.String() + "."
	if b.Hold {
		j.Summary += " What it has held still waits for review."
	}
	return nil
}

// findBlock returns the block that the Order's target names, or nil. It makes a request only as a last resort.
func (j *job) findBlock(ctx context.Context, kind block.Kind) *block.Block {
	blocks := slices.DeleteFunc(j.Sources.Blocks.List(), func(b *block.Block) bool { return b.Kind != kind })
	name := j.Target
	typed, err := block.New(kind, j.Target)
	if err == nil && !block.IsName(name) {
		name = typed.Name()
	}
	for _, b := range blocks {
		hasLabel := b.Label != "" && strings.EqualFold(b.Label, strings.TrimPrefix(j.Target, "@"))
		if b.Name() == name || hasLabel || kind == block.Like && strings.EqualFold(b.Value, j.Target) {
			return b
		}
	}

	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	if kind == block.Account {
		if account, err := j.findAccount(ctx); err == nil {
			return j.Sources.Blocks.Get((&block.Block{Kind: kind, Value: account.URL}).Name())
		}
	}
	if kind == block.Picture && domain.Of(j.Target) != "" {
		picture, err := j.fetchPicture(ctx, j.Target)
		if err != nil {
			return nil
		}
		if hit := block.NewSet(blocks).FindPicture(picture); hit != nil {
			return hit.Block
		}
	}
	return nil
}

func (j *job) showBlock(ctx context.Context) error {
	b := j.Sources.Blocks.Get(j.Target)
	if b == nil {
		return fmt.Errorf("there is no block named %.60q", j.Target)
	}
	j.Block = &BlockReport{}
	return j.preview(ctx, b, j.Block)
}
