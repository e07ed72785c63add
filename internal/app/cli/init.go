package cli

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"fedigate/internal/app/setup"
	"fedigate/internal/base/suggest"
	"fedigate/internal/config"
)

type initFlags struct {
	domain, upstream, software, listen string
	container, print                   bool
}

func (a *app) initialize() *cobra.Command {
	var f initFlags
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Write a first configuration and the change to nginx; it asks for what no flag gives",
		Args:  cobra.NoArgs,
		RunE: run(func(ctx context.Context, _ []string) error {
			site, err := f.site()
			if err != nil {
				return usageError{err}
			}
			if f.print {
				return a.printStarterRules(ctx, site)
			}
			if err := setup.CheckAbsent(a.configPath); err != nil {
				return err
			}
			prompt := &setupPrompt{app: a, lines: bufio.NewScanner(a.in)}
			if err := prompt.complete(ctx, &site); err != nil {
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
	cmd.Flags().StringVar(&f.software, "software", "",
		"do not ask the upstream; `NAME` is one of "+strings.Join(setup.SoftwareNames(), ", "))
	cmd.Flags().StringVar(&f.listen, "listen", "", "the gate's own `ADDRESS` (default port 8480)")
	cmd.Flags().BoolVar(&f.container, "container", os.Getenv("FEDIGATE_CONTAINER") != "",
		"the gate runs in a container; the image sets this")
	cmd.Flags().BoolVar(&f.print, "print", false, "write nothing, and print the starter rules for an existing configuration")
	names := cobra.FixedCompletions(setup.SoftwareNames(), cobra.ShellCompDirectiveNoFileComp)
	_ = cmd.RegisterFlagCompletionFunc("software", names) // the flag exists
	return cmd
}

// printStarterRules prints the rules on behaviour that `init` writes, with their tests.
// Without --software, it asks the upstream that the flags or the configuration name.
func (a *app) printStarterRules(ctx context.Context, site setup.Site) error {
	if site.Software.Name == "" {
		settings, err := config.Read(a.configPath).Locations()
		if err == nil {
			site.Domain = cmp.Or(site.Domain, settings.Server.Domain)
			site.Upstream = cmp.Or(site.Upstream, settings.Server.Upstream)
		}
		if site.Upstream == "" {
			return usageError{fmt.Errorf("%s names no upstream to ask, so say which server you run with --software", a.configPath)}
		}
		id, err := site.Detect(ctx, a.now)
		if err != nil {
			return fmt.Errorf("%w; say which server you run with --software", err)
		}
		site.Software, _ = setup.FindSoftware(id.Software)
	}
	rules, err := site.StarterRules()
	if err == nil {
		_, err = a.out.Write(rules)
	}
	return err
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
	s.Software, known = setup.FindSoftware(strings.ToLower(f.software))
	if !known {
		return s, fmt.Errorf("--software: %.40q is not known%s", f.software, suggest.Hint(f.software, setup.SoftwareNames()))
	}
	return s, nil
}
