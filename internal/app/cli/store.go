package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"fedigate/internal/config"
	"fedigate/internal/store"
	"fedigate/internal/store/backup"
	"fedigate/internal/store/openstore"
)

func (a *app) store() *cobra.Command {
	var to string
	var replace, asJSON bool
	copyCmd := &cobra.Command{
		Use:   "copy --to redis|pebble",
		Short: "Copy the whole store from the data folder to Redis, or back, while no gate runs",
		Args:  cobra.NoArgs,
		RunE: run(func(ctx context.Context, _ []string) error {
			if to != "redis" && to != "pebble" {
				return usageErrorf("give --to redis, or --to pebble for the data folder")
			}
			counts, next, err := a.copyStore(ctx, to == "redis", replace)
			if err != nil {
				return err
			}
			if asJSON {
				return json.NewEncoder(a.out).Encode(counts)
			}
			for _, bucket := range slices.Sorted(maps.Keys(counts)) {
				fmt.Fprintf(a.out, "%-10s %d\n", bucket, counts[bucket])
			}
			_, err = fmt.Fprintln(a.out, "Both stores have these counts, apart from records that expire within the hour.", next)
			return err
		}),
	}
	copyCmd.Flags().StringVar(&to, "to", "", "`redis`, or pebble for the data folder")
	copyCmd.Flags().BoolVar(&replace, "replace", false,
		"replace a store that is there: in Redis it is deleted, in the data folder set aside")
	copyCmd.Flags().BoolVar(&asJSON, "json", false, "print the counts as JSON")
	return a.group("store", "Move the store", copyCmd)
}

// copyStore copies the store between the data folder and Redis. next tells the admin what to do afterwards.
func (a *app) copyStore(ctx context.Context, toRedis, replace bool) (_ openstore.Counts, next string, err error) {
	s, err := config.Read(a.configPath).Locations()
	if err != nil {
		return nil, "", err
	}
	redis, err := openstore.ConnectIfIdle(ctx, s.StoreLocation(), a.now)
	if err != nil {
		return nil, "", err
	}
	defer redis.Close()
	if toRedis {
		counts, err := openstore.ToRedis(ctx, s.StoreLocation(), redis, replace, a.now)
		return counts, "Now start the gates.", err
	}
	if exists, err := redis.Check(ctx); !exists {
		return nil, "", errors.Join(err, fmt.Errorf("there is no store under %q in Redis", s.Store.Prefix))
	}
	var counts openstore.Counts
	site := backup.Site{DataDir: s.Server.DataDir, Domain: s.Server.Domain, Now: a.now}
	done, err := site.Replace(ctx, replace, "--replace", func(into *store.Pebble) (err error) {
		counts, err = openstore.Copy(ctx, redis, into, a.now())
		return err
	})
	next = "Now take store.redis out, and start one gate."
	if done.FormerStore != "" {
		next += " The folder's former store is in " + done.FormerStore + "."
	}
	return counts, next, err
}
