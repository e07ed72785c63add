package cli

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"fedigate/internal/app/setup"
	"fedigate/internal/base/clip"
	"fedigate/internal/base/suggest"
)

type initFlags struct {
	domain, upstream, software, listen string
	container                          bool
}

func (a *app) initialize() *cobra.Command {
	var f initFlags
	cmd := &cobra.Command{
		Use: "init", Short: "Write a first configuration and the change to nginx; it asks for what no flag gives", Args: cobra.NoArgs,
		RunE: run(func(ctx context.Context, _ []string) error {
			site, err := f.site()
			if err != nil {
				return misuse{err}
			}
			if err := setup.Vacant(a.configPath); err != nil {
				return err
			}
			if err := (&interview{app: a, lines: bufio.NewScanner(a.in)}).complete(ctx, &site); err != nil {
				return err
			}
			steps, err := site.Write(a.configPath)
			if err == nil {
				_, err = fmt.Fprint(a.out, steps)
			}
			return err
		}),
	}
	cmd.Flags().StringVar(&f.domain, "domain", "", "the `HOST` that other servers deliver to")
	cmd.Flags().StringVar(&f.upstream, "upstream", "", "the `ADDRESS` that nginx sends requests to now")
	cmd.Flags().StringVar(&f.software, "software", "", "do not ask the upstream; `NAME` is one of "+strings.Join(setup.Names(), ", "))
	cmd.Flags().StringVar(&f.listen, "listen", "", "the gate's own `ADDRESS` (default port 8480)")
	cmd.Flags().BoolVar(&f.container, "container", os.Getenv("FEDIGATE_CONTAINER") != "", "the gate runs in a container; the image sets this")
	_ = cmd.RegisterFlagCompletionFunc("software", cobra.FixedCompletions(setup.Names(), cobra.ShellCompDirectiveNoFileComp)) // the flag exists
	return cmd
}

// site returns what the flags say.
func (f initFlags) site() (s setup.Site, err error) {
	listen := "127.0.0.1:8480"
	s.Container = f.container
	if s.Container {
		listen = "0.0.0.0:8480"
	}
	s.Listen, err = setup.ParseListen(cmp.Or(f.listen, listen))
	if err != nil {
		return s, fmt.Errorf("--listen: %w", err)
	}
	s.Domain, err = setup.ParseDomain(f.domain)
	if err != nil && f.domain != "" {
		return s, fmt.Errorf("--domain: %w", err)
	}
	s.Upstream, err = setup.ParseUpstream(f.upstream, s.Domain)
	if err != nil && f.upstream != "" {
		return s, fmt.Errorf("--upstream: %w", err)
	}
	if f.software == "" {
		return s, nil
	}
	var known bool
	s.Software, known = setup.Find(strings.ToLower(f.software))
	if !known {
		return s, fmt.Errorf("--software: %.40q is not known%s", f.software, suggest.Hint(f.software, setup.Names()))
	}
	return s, nil
}

// interview asks for what the flags left out.
type interview struct {
	*app
	lines *bufio.Scanner
}

func (i *interview) complete(ctx context.Context, s *setup.Site) error {
	if s.Domain == "" {
		err := i.ask(ctx, "Your server's domain, as in the address of its web pages", "--domain", func(answer string) (err error) {
			s.Domain, err = setup.ParseDomain(answer)
			return err
		})
		if err != nil {
			return err
		}
	}
	reach := func(answer string) (err error) {
		s.Upstream, err = setup.ParseUpstream(answer, s.Domain)
		if err != nil {
			return err
		}
		return i.detect(ctx, s)
	}
	if s.Upstream != "" {
		return reach(s.Upstream)
	}
	question := "Where nginx sends requests now: see its proxy_pass or upstream.\nUsually 127.0.0.1:3000 (Mastodon, Misskey), :4000 (Akkoma) or :8080 (GoToSocial)"
	if s.Container {
		question = "Your server's service and port, such as lemmy:8536 or web:3000 (Mastodon)"
	}
	return i.ask(ctx, question, "--upstream", reach)
}

func (i *interview) detect(ctx context.Context, s *setup.Site) error {
	if s.Software.Name != "" {
		return nil
	}
	id, err := s.Detect(ctx, i.now)
	if errors.Is(err, setup.ErrUnreachable) {
		return fmt.Errorf("%w; check the address, or go on without an answer by giving --software", err)
	}
	found := clip.Line(clip.Start(id.Software+" "+id.Release, 80))
	var known bool
	s.Software, known = setup.Find(id.Software)
	switch {
	case err != nil:
		fmt.Fprintf(i.err, "warning: %s does not say what it runs (%v), so check the domain and the address. The rules are general ones.\n\n", s.Upstream, err)
	case !known:
		fmt.Fprintf(i.err, "Found %s, for which the rules are general ones.\n\n", found)
	default:
		fmt.Fprintf(i.err, "Found %s.\n\n", found)
	}
	if id.FederationOff {
		fmt.Fprintf(i.err, "warning: federation is off on your server, so it takes no deliveries. %s\n\n", setup.TurnOnFederation)
	}
	return nil
}

// ask repeats a question until take accepts the answer.
func (i *interview) ask(ctx context.Context, question, flag string, take func(answer string) error) error {
	fmt.Fprintf(i.err, "%s\n> ", question)
	for {
		// A read cannot be interrupted, and Ctrl-C has to work.
		read := make(chan bool, 1)
		go func() { read <- i.lines.Scan() }()
		select {
		case <-ctx.Done():
			fmt.Fprintln(i.err)
			return errors.New("interrupted; nothing was written")
		case more := <-read:
			if !more {
				fmt.Fprintln(i.err)
				return misusef("no answer; give %s", flag)
			}
		}
		if answer := strings.TrimSpace(i.lines.Text()); answer != "" {
			err := take(answer)
			if err == nil {
				return nil
			}
			fmt.Fprintln(i.err, err)
		}
		fmt.Fprint(i.err, "> ")
	}
}
