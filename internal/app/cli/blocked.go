package cli

import (
	"context"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"fedigate/internal/base/clip"
	"fedigate/internal/base/textfile"
	"fedigate/internal/match/block"
	"fedigate/internal/match/imagehash"
	"fedigate/internal/moderation/mod"
	"fedigate/internal/record/blockstore"
	"fedigate/internal/store"
)

// blockOutput is one entry of `blocked --json`.
type blockOutput struct {
	Name    string `json:"name"`
	Verdict string `json:"verdict"`
	block.Block
}

func (a *app) blocked() *cobra.Command {
	var asJSON, asList, asTOML bool
	cmd := &cobra.Command{
		Use:   "blocked [KIND]",
		Short: "List the blocks, or print them as a list or as rules to keep or to share",
		Args:  cobra.MaximumNArgs(1),
	}
	cmd.RunE = run(func(ctx context.Context, args []string) error {
		switch {
		case len(args) == 1 && !slices.Contains(block.Kinds(), block.Kind(args[0])):
			return usageErrorf("%.40q is not a kind of block: give one of %v", args[0], block.Kinds())
		case countTrue(asJSON, asList, asTOML) > 1:
			return usageErrorf("give only one of --json, --list and --toml")
		case asList && (len(args) == 0 || block.Kind(args[0]) == block.Like):
			return usageErrorf("a list holds one kind: name phrase, link, picture, server or account")
		}

		var blocks []*block.Block
		err := a.readStore(ctx, func(s store.Reader) error {
			book, err := blockstore.Open(ctx, store.ReadOnly(s), a.now)
			blocks = book.List()
			return err
		})
		if err != nil {
			return err
		}
		blocks = slices.DeleteFunc(blocks, func(b *block.Block) bool { return len(args) == 1 && string(b.Kind) != args[0] })

		switch {
		case asTOML:
			return a.printBlocksAsRules(blocks)
		case asList:
			return a.printBlocksAsList(blocks)
		}
		entries := make([]blockOutput, len(blocks))
		for i, b := range blocks {
			entries[i] = blockOutput{Name: b.Name(), Verdict: b.Verdict(), Block: *b}
			entries[i].Sketches = nil
		}
		return printList(a, entries, asJSON, "Nothing is blocked.", blockLine)
	})
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	cmd.Flags().BoolVar(&asList, "list", false, "print the values of one kind, one on each line, for a [list]")
	cmd.Flags().BoolVar(&asTOML, "toml", false, "print rules that stop the same things")
	return cmd
}

func blockLine(b *blockOutput) string {
	line := fmt.Sprintf("%-26s %s  %s", b.Name, b.Verdict, b.String())
	if b.Label != "" && b.Kind != block.Account {
		line += " (" + b.Label + ")"
	}
	line += fmt.Sprintf(", by %s at %s", b.By, blockstore.FormatEnd(b.Time, ""))
	if !b.Until.IsZero() {
		line += ", until " + blockstore.FormatEnd(b.Until, "")
	}
	if b.Reason != "" {
		line += ": " + b.Reason
	}
	return clip.Line(line)
}

func (a *app) printBlocksAsRules(blocks []*block.Block) error {
	text, leftOut := block.TOML(blocks)
	if leftOut > 0 {
		fmt.Fprintf(a.err, "warning: no rule can do what `block like` does, so %d of the blocks are left out\n", leftOut)
	}
	_, err := io.WriteString(a.out, text)
	return err
}

// printBlocksAsList leaves out blocks of single links. In a list of domains, one would stop its whole domain.
func (a *app) printBlocksAsList(blocks []*block.Block) error {
	var lines []string
	for _, b := range blocks {
		if b.Kind != block.Link || b.IsDomain() {
			lines = append(lines, b.Value)
		}
	}
	if leftOut := len(blocks) - len(lines); leftOut > 0 {
		fmt.Fprintf(a.err, "warning: a list holds whole domains, so %d of the blocks are left out; --toml has them\n", leftOut)
	}
	return a.printLines(lines, false, "The list is empty.")
}

// hashPictureFile replaces a picture's file in an Order with its hash. The gate itself never
// opens a file that an Order names, because moderators without a shell give Orders too.
func hashPictureFile(ctx context.Context, order *mod.Order) error {
	if order.Command != mod.BlockCommand(block.Picture) && order.Command != mod.UnblockCommand(block.Picture) {
		return nil
	}
	if _, err := os.Stat(order.Target); err != nil {
		return nil //nolint:nilerr // it is a URL or a hash, or the gate will say that it is neither
	}
	data, err := textfile.ReadBytes(order.Target, imagehash.MaxBytes)
	if err != nil {
		return err
	}
	picture, err := imagehash.NewDecoder().Print(ctx, data, false)
	if err != nil {
		return fmt.Errorf("%s: %w", order.Target, err)
	}
	if picture.Flat() {
		return fmt.Errorf("%s is a flat picture, which cannot be told from others", order.Target)
	}
	order.Target = picture.Hash().String()
	return nil
}
