package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"fedigate/internal/app/wire"
	"fedigate/internal/config"
	"fedigate/internal/store"
	"fedigate/internal/store/control"
	"fedigate/internal/store/openstore"
)

// asker makes one kind of request of a gate.
type asker[In, Out any] = func(context.Context, In) (Out, error)

// work does what a running gate does in the background.
type work = func(context.Context)

// through runs use against the running gate, or else against one of its own that listens
// nowhere. own returns what answers the call there, and the work that follows from it.
func through[In, Out any](ctx context.Context, a *app, call control.Call[In, Out], own func(*wire.Parts) (asker[In, Out], work),
	use func(asker[In, Out], store.Reader, work) error) error {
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
	return a.standIn(ctx, func(g *wire.Parts) error {
		ask, drain := own(g)
		return use(ask, g.Store, drain)
	})
}

// standIn opens the store in the running gate's place, for as long as do runs.
func (a *app) standIn(ctx context.Context, do func(*wire.Parts) error) (err error) {
	draft := config.Read(a.configPath)
	settings, err := draft.Settings()
	if err != nil {
		return err
	}
	s, err := openstore.ForCommand(ctx, settings.StoreLocation(), a.now)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	base, err := wire.Open(ctx, settings, wire.Options{Store: s, Now: a.now})
	if err != nil {
		return err
	}
	defer base.Close()
	cfg, err := draft.Compile(ctx, base.Facts.Env())
	if err != nil {
		return err
	}
	g, err := base.Build(ctx, cfg)
	if err != nil {
		return err
	}
	defer g.Close()
	return do(g)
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
