package notify

import (
	"context"
	"errors"
	"slices"
	"strings"

	"fedigate/internal/base/clip"
	"fedigate/internal/record/alert"
	"fedigate/internal/record/blockstore"
	"fedigate/internal/store"
)

const (
	blockKinds = "phrase|link|picture|server|account|like"
	// blocksListed bounds the answer to "blocked".
	blocksListed = 15
)

// blockCommands come after the generated "block phrase" and its like. In the help, "block" and "unblock"
// stand for all of those. They are run only if the kind is missing or wrong.
func blockCommands() []command {
	needsKind := func(*request, context.Context) (answer, error) {
		return answer{}, errors.New("say what kind it is first: " + strings.ReplaceAll(blockKinds, "|", ", "))
	}
	const options = " [--hold] [--duration TIME] [--reason TEXT] [--preview] [--domain]"
	return []command{
		{"block", blockKinds + " VALUE" + options, "stop it at once, with no rule", needsKind},
		{"unblock", blockKinds + " VALUE", "end that block", needsKind},
		{"blocked", "", "the newest blocks", (*request).blocked},
	}
}

func (c command) isListedInHelp() bool {
	return !strings.HasPrefix(c.name, "block ") && !strings.HasPrefix(c.name, "unblock ")
}

func (r *request) readBlocks(ctx context.Context) (*blockstore.Book, error) {
	return blockstore.Open(ctx, store.ReadOnly(r.src.Store), r.src.Now)
}

// blocked leaves out the blocks' labels, which may quote more of a post than the channel allows.
func (r *request) blocked(ctx context.Context) (answer, error) {
	book, err := r.readBlocks(ctx)
	if err != nil {
		return answer{}, err
	}
	blocks := book.List()
	slices.Reverse(blocks)

	a := answer{title: count(len(blocks), "block")}
	for _, b := range blocks[:min(len(blocks), blocksListed)] {
		a.lines = append(a.lines, labelled(b.Name(), remote(b.String()+": "+b.Verdict()+", by "+b.By)))
	}
	if len(blocks) > blocksListed {
		a.lines = append(a.lines, alert.Line{plain("These are the newest. The console has them all.")})
	}
	return a, nil
}

// pauseLines returns the lines of "status" about paused rules.
func (r *request) pauseLines(ctx context.Context) (lines []alert.Line, err error) {
	book, err := r.readBlocks(ctx)
	for _, p := range book.Pauses() {
		lines = append(lines, labelled("Paused", remote(clip.Start(p.String(), 300))))
	}
	return lines, err
}
