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

// setupPrompt asks for what the flags of init have left out.
type setupPrompt struct {
	*app
	lines *bufio.Scanner
}

func (p *setupPrompt) complete(ctx context.Context, s *setup.Site) error {
	if s.Domain == "" {
		err := p.ask(ctx, "Your server's domain, as in the address of its web pages", "--domain", func(answer string) (err error) {
			s.Domain, err = setup.ParseDomain(answer)
			return err
		})
		if err != nil {
			return err
		}
	}
	useUpstream := func(answer string) (err error) {
		s.Upstream, err = setup.ParseUpstream(answer, s.Domain)
		if err != nil {
			return err
		}
		return p.detect(ctx, s)
	}
	if s.Upstream != "" {
		return useUpstream(s.Upstream)
	}
	question := "Where nginx sends requests now: see its proxy_pass or upstream.\n" +
		"Usually 127.0.0.1:3000 (Mastodon, Misskey), :4000 (Akkoma) or :8080 (GoToSocial)"
	if s.Container {
		question = "Your server's service and port, such as lemmy:8536 or web:3000 (Mastodon)"
	}
	return p.ask(ctx, question, "--upstream", useUpstream)
}

func (p *setupPrompt) detect(ctx context.Context, s *setup.Site) error {
	if s.Software.Name != "" {
		return nil
	}
	id, err := s.Detect(ctx, p.now)
	if errors.Is(err, setup.ErrUnreachable) {
		return fmt.Errorf("%w; check the address, or go on without an answer by giving --software", err)
	}
	found := clip.Line(clip.Start(id.Software+" "+id.Release, 80))
	var known bool
	s.Software, known = setup.FindSoftware(id.Software)
	switch {
	case err != nil:
		fmt.Fprintf(p.err, "warning: %s does not say what it runs (%v), so check the domain and the address. "+
			"The rules are general ones.\n\n", s.Upstream, err)
	case !known:
		fmt.Fprintf(p.err, "Found %s, for which the rules are general ones.\n\n", found)
	default:
		fmt.Fprintf(p.err, "Found %s.\n\n", found)
	}
	if id.FederationOff {
		fmt.Fprintf(p.err, "warning: federation is off on your server, so it takes no deliveries. %s\n\n", setup.FederationAdvice)
	}
	return nil
}

// ask repeats a question until accept returns nil for the answer. flag names the flag that can replace the question.
func (p *setupPrompt) ask(ctx context.Context, question, flag string, accept func(answer string) error) error {
	fmt.Fprintf(p.err, "%s\n> ", question)
	for {
		// A read cannot be interrupted, and Ctrl-C has to work.
		read := make(chan bool, 1)
		go func() { read <- p.lines.Scan() }()
		select {
		case <-ctx.Done():
			fmt.Fprintln(p.err)
			return errors.New("interrupted; nothing was written")
		case more := <-read:
			if !more {
				fmt.Fprintln(p.err)
				return usageErrorf("no answer; give %s", flag)
			}
		}
		if answer := strings.TrimSpace(p.lines.Text()); answer != "" {
			err := accept(answer)
			if err == nil {
				return nil
			}
			fmt.Fprintln(p.err, err)
		}
		fmt.Fprint(p.err, "> ")
	}
}
