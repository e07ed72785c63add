package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"strings"

	"fedigate/internal/app/setup"
	"fedigate/internal/base/clip"
)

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
