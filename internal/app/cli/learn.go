package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"fedigate/internal/base/clip"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/textfile"
	"fedigate/internal/facts/lessons"
	"fedigate/internal/moderation/mod"
	"fedigate/internal/store"
)

const (
	maxLessonFileBytes = 16 << 20
	lessonFileHelp     = `A FILE ("-" is standard input) is one activity, or has one JSON object on each line, like {"text": "..."}.`
)

func (a *app) learn() *cobra.Command {
	return a.group("learn", "Teach the field spam_score what spam looks like on your server",
		a.lessonCommand(mod.LearnSpam, "spam FILE|URL|ID", "Teach that a post, or each text in a file, is spam"),
		a.lessonCommand(mod.LearnHonest, "honest FILE|URL|ID", "Teach that a post, or each text in a file, is honest"),
		a.lessonCommand(mod.Forget, "forget FILE|URL|ID|all", "Take back the lessons from a post or a file, or all lessons"),
		a.learnStatus(),
	)
}

func (a *app) lessonCommand(name mod.Name, use, short string) *cobra.Command {
	var yes bool
	cmd := &cobra.Command{
		Use:   use,
		Short: short,
		Long:  short + ".\n\n" + lessonFileHelp,
		Args:  cobra.ExactArgs(1),
		RunE: run(func(ctx context.Context, args []string) error {
			examples, err := a.readExamples(args[0])
			if err != nil {
				return fmt.Errorf("nothing was changed: %w", err)
			}
			order := mod.Order{Command: name, Target: args[0], Examples: examples, Confirmed: yes}
			return a.withGate(ctx, func(g gateAccess) error {
				outcome, err := g.send(ctx, order, a.answerFromInput)
				if outcome.Summary != "" {
					fmt.Fprintln(a.out, clip.Line(outcome.Summary))
				}
				return err
			})
		}),
	}
	if name == mod.Forget {
		cmd.Flags().BoolVarP(&yes, "yes", "y", false, "do not ask before forgetting all lessons")
	}
	return cmd
}

// readExamples returns the examples in a file. It returns none for a URL, and if there is no
// such file, because the argument may be an id.
func (a *app) readExamples(path string) ([]lessons.Example, error) {
	if domain.Of(path) != "" {
		return nil, nil
	}
	file, err := a.readLessonFile(path)
	if errors.Is(err, os.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}

	examples, skipped, err := lessons.Parse(file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if skipped > 0 {
		fmt.Fprintf(a.err, "warning: lines that are left out because their text has no words: %d\n", skipped)
	}
	return examples, nil
}

func (a *app) readLessonFile(path string) ([]byte, error) {
	if path != "-" {
		return textfile.Read(path, maxLessonFileBytes)
	}
	raw, err := io.ReadAll(io.LimitReader(a.in, maxLessonFileBytes+1))
	if err != nil {
		return nil, err
	}
	if len(raw) > maxLessonFileBytes {
		return nil, fmt.Errorf("the input is larger than %d bytes", maxLessonFileBytes)
	}
	return textfile.Decode(raw)
}

func (a *app) learnStatus() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show how many lessons there are, and whether they are enough",
		Args:  cobra.NoArgs,
		RunE: run(func(ctx context.Context, _ []string) error {
			var status lessons.Status
			err := a.readStore(ctx, func(s store.Reader) (err error) {
				status, err = lessons.New(store.ReadOnly(s), a.now).Status(ctx)
				return err
			})
			if err != nil {
				return err
			}
			if asJSON {
				return json.NewEncoder(a.out).Encode(status)
			}
			_, err = fmt.Fprintf(a.out, "spam_score is %s.\nHonest lessons that the gate has sampled by itself: %d.\n",
				status, status.Sampled)
			return err
		}),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}
