package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"

	"github.com/spf13/cobra"

	"fedigate/internal/backend/drivers"
	"fedigate/internal/base/domain"
	"fedigate/internal/config"
	"fedigate/internal/moderation/watch"
	"fedigate/internal/web/fetch"
)

func (a *app) webhook() *cobra.Command {
	var url string
	cmd := &cobra.Command{
		Use:   "webhook",
		Short: "Print how to have your server tell the gate of local events at once",
		Args:  cobra.NoArgs,
		RunE: run(func(ctx context.Context, _ []string) error {
			if url != "" && domain.Of(url) == "" {
				return usageErrorf("--url must be such as http://fedigate:8481")
			}
			s, err := config.Read(a.configPath).Settings()
			if err != nil {
				return err
			}
			if s.Backend == nil || s.Watch.WebhookSecret == "" {
				return errors.New("set up a [backend] and watch.webhook_secret first; `openssl rand -hex 20` makes a secret")
			}
			if url == "" && (s.Admin.Listen == "" || strings.HasPrefix(s.Admin.Listen, "unix:")) {
				return usageErrorf("give --url: the address at which your server reaches admin.listen")
			}
			if url == "" {
				url = "http://" + s.Admin.Listen
			}
			connection := drivers.Connect(drivers.Options{
				Settings: *s.Backend, Domain: s.Server.Domain, Transport: fetch.Configured(s.Fetch.Routes, s.Fetch.Proxy),
				Now: a.now, Log: slog.New(slog.DiscardHandler),
			})
			defer connection.Close()
			server, err := connection.Server(ctx)
			if err != nil {
				return err
			}
			if server.Webhook == nil {
				return fmt.Errorf("%s has no webhook that the gate can read; it is polled every %s", server.Name, s.Watch.Every)
			}
			target := strings.TrimSuffix(strings.TrimRight(url, "/"), watch.WebhookPath) + watch.WebhookPath
			definitions, steps := server.Webhook.Setup(target, s.Watch.WebhookSecret)
			if definitions == "" {
				_, err = fmt.Fprintln(a.out, strings.TrimSpace(steps))
				return err
			}
			fmt.Fprintln(a.err, strings.TrimSpace(steps))
			_, err = fmt.Fprintln(a.out, strings.TrimSpace(definitions))
			return err
		}),
	}
	cmd.Flags().StringVar(&url, "url", "", "the `URL` at which your server reaches admin.listen, if that is another")
	return cmd
}
