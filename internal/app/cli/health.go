package cli

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"fedigate/internal/config"
)

func (a *app) health() *cobra.Command {
	return &cobra.Command{
		Use:   "health",
		Short: "Ask the running gate for /healthz, as a container's health check",
		Args:  cobra.NoArgs,
		RunE: run(func(ctx context.Context, _ []string) error {
			settings, err := config.Read(a.configPath).Locations()
			if err != nil {
				return err
			}
			if err := askHealth(ctx, settings.Admin.Listen); err != nil {
				return err
			}
			_, err = fmt.Fprintln(a.out, "ok")
			return err
		}),
	}
}

func askHealth(ctx context.Context, address string) error {
	if address == "" {
		return errors.New("admin.listen is turned off")
	}
	network := "tcp"
	if path, ok := strings.CutPrefix(address, "unix:"); ok {
		network, address = "unix", path
	}
	client := http.Client{Timeout: 5 * time.Second, Transport: &http.Transport{
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, address)
		},
	}}
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://fedigate/healthz", nil)
	if err != nil {
		return err
	}
	resp, err := client.Do(req)
	if err != nil {
		return fmt.Errorf("the gate does not answer: %w", errors.Unwrap(err))
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return fmt.Errorf("/healthz answered %s", resp.Status)
	}
	return nil
}
