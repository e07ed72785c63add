package cli

import (
	"bufio"
	"context"
	"fmt"
	"slices"
	"strings"

	"fedigate/internal/control"
	"fedigate/internal/gate"
	"fedigate/internal/store"
)

// asker makes one kind of request of a gate.
type asker[In, Out any] = func(context.Context, In) (Out, error)

// through runs use against the running gate, or else against one of its own that listens
// nowhere. work then does what that gate would do in the background.
func through[In, Out any](ctx context.Context, a *app, call control.Call[In, Out], own func(*gate.Gate) asker[In, Out],
	use func(ask asker[In, Out], s store.Reader, work func(context.Context)) error) error {
	reader, err := a.openStore(ctx)
	if err != nil {
		return err
	}
	if ask := call.Via(reader); ask != nil {
		defer reader.Close()
		return use(ask, reader, func(context.Context) {})
	}
	if err := reader.Close(); err != nil {
		return err
	}
	return a.standIn(ctx, func(s alone) error {
		g, err := gate.New(ctx, s.config(), s.Sources, s.metrics)
		if err != nil {
			return err
		}
		defer g.Close()
		return use(own(g), s.Store, g.Enforcer().Drain)
	})
}

// agrees asks a question whose answer is no unless it is yes.
func (a *app) agrees(ctx context.Context, question string) bool {
	fmt.Fprint(a.err, question, " [y/N] ")
	typed := make(chan string, 1)
	go func() { // Ctrl-C does not end a read
		answer, _ := bufio.NewReader(a.in).ReadString('\n')
		typed <- answer
	}()
	select {
	case <-ctx.Done():
		fmt.Fprintln(a.err)
		return false
	case answer := <-typed:
		return slices.Contains([]string{"y", "yes"}, strings.ToLower(strings.TrimSpace(answer)))
	}
}
