package doctor

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"fedigate/internal/base/version"
	"fedigate/internal/store/openstore"
	"fedigate/internal/store/replica"
)

func (c *checker) checkRedis(ctx context.Context) []Finding {
	if !c.settings.Store.Shared {
		return nil
	}
	redis, err := openstore.Connect(ctx, c.settings.StoreLocation(), c.now)
	if err != nil {
		return one(newFinding(Failed, "%v", err).
			withFix("See that Redis runs at %s, and takes the password in store.redis.", c.settings.Store.Redis))
	}
	defer redis.Close()
	all := one(newFinding(OK, "%s answers", c.settings.Store.Redis))
	info, err := redis.Info(ctx)
	if err != nil {
		all = append(all, newFinding(Warning, "it does not say whether it evicts or persists: %v", err).
			withFix("Allow the INFO command, or see to both yourself."))
	} else {
		all = append(all, checkRedisSettings(info)...)
	}

	gates, err := replica.ReadHeartbeats(ctx, redis)
	if err != nil {
		return append(all, newFinding(Failed, "the store cannot be read: %v", err).
			withFix("Allow this user all keys that begin with %s.", c.settings.Store.Prefix))
	}
	return append(all, c.checkReplicas(gates)...)
}

func checkRedisSettings(info map[string]string) (all []Finding) {
	minVersion, _ := version.Parse("6.2.0") // a constant, so it cannot fail
	have, err := version.Parse(info["redis_version"])
	if err == nil && have.Compare(minVersion) < 0 {
		all = append(all, newFinding(Failed, "it is Redis %s", info["redis_version"]).
			withFix("Use Redis 6.2 or later, or Valkey."))
	}

	policy := info["maxmemory_policy"]
	if policy != "noeviction" && policy != "" && info["maxmemory"] != "0" {
		all = append(all,
			newFinding(Warning, "it evicts keys when full (%s), which would lift bans and lose held items", policy).
				withFix("Set `maxmemory-policy noeviction`, or give the gates a Redis of their own."))
	}
	if info["aof_enabled"] == "0" {
		all = append(all,
			newFinding(Warning, "it keeps no append-only file, so a crash loses all since its last snapshot, "+
				"if it takes any").withFix("Set `appendonly yes`."))
	} else if info["aof_last_write_status"] == "err" {
		all = append(all, newFinding(Failed, "it cannot write its append-only file").withFix("Look at its disk."))
	}

	switch {
	case info["cluster_enabled"] == "1":
		all = append(all, newFinding(Failed, "it is a Redis Cluster").withFix("Use a single Redis, or Sentinel."))
	case info["role"] == "slave":
		all = append(all, newFinding(Failed, "it is a read-only replica").withFix("Name the master in store.redis."))
	}
	return all
}

// checkReplicas reports the gates that share the store, and warns if they are silent or differ.
func (c *checker) checkReplicas(gates []replica.Heartbeat) (all []Finding) {
	var names, kinds []string
	described := map[string][]string{}
	for _, g := range gates {
		if g.IsSilent(c.now()) {
			all = append(all, newFinding(Warning, "%s has been silent for %s", g.Name, c.since(g.Seen)).
				withFix("See that it runs, and reaches Redis."))
			continue
		}
		kind := fmt.Sprintf("policy %s and fedigate %s", g.Policy, g.Version)
		described[kind] = append(described[kind], g.Name)
		if !slices.Contains(kinds, kind) {
			kinds = append(kinds, kind)
		}
		names = append(names, g.Name)
		if g.Leads {
			names[len(names)-1] += " (leads)"
		}
	}

	if len(names) > 0 {
		all = append(all, newFinding(OK, "gates: %s", strings.Join(names, ", ")))
	}
	if len(kinds) > 1 {
		for i, kind := range kinds {
			kinds[i] = kind + " on " + strings.Join(described[kind], ", ")
		}
		all = append(all, newFinding(Warning, "the gates run different policies: %s", strings.Join(kinds, "; ")).
			withFix("Give each the same files and version, and reload them all."))
	}
	return all
}
