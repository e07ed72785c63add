package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"strings"

	"fedigate/internal/base/clip"
)

// confirm asks before something that cannot be undone, and returns an error unless the answer is yes.
func (a *app) confirm(ctx context.Context, question string, offerGateOnly bool) error {
	if a.askYesNo(ctx, clip.Line(question)) {
		return nil
	}
	if offerGateOnly {
		return errors.New("nothing was done; --yes does it without asking, and --gate-only changes nothing on your server")
	}
	return errors.New("nothing was done; --yes does it without asking")
}

// askYesNo asks a question. Any answer but yes counts as no.
func (a *app) askYesNo(ctx context.Context, question string) bool {
	fmt.Fprint(a.err, question, " [y/N] ")
	typed := make(chan string, 1)
	go func() { // Ctrl-C does not end a read
		answer, _ := bufio.NewReader(a.in).ReadString('\n')
		typed <- strings.ToLower(strings.TrimSpace(answer))
	}()
	select {
	case <-ctx.Done():
		fmt.Fprintln(a.err)
		return false
	case answer := <-typed:
		return answer == "y" || answer == "yes"
	}
}
