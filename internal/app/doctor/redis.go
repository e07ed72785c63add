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

func (e *exam) redis(ctx context.Context) []Finding {
	if !e.settings.Store.Shared {
		return nil
	}
	redis, err := openstore.Reach(ctx, e.settings.StoreLocation(), e.Now)
	if err != nil {
		return one(found(Failed, "%v", err).mend("See that Redis runs at %s, and takes the password in store.redis.", e.settings.Store.Redis))
	}
	defer redis.Close()
	all := one(found(OK, "%s answers", e.settings.Store.Redis))
	if info, err := redis.Info(ctx); err != nil {
		all = append(all, found(Warning, "it does not say whether it evicts or persists: %v", err).mend("Allow the INFO command, or see to both yourself."))
	} else {
		all = append(all, redisSettings(info)...)
	}
	gates, err := replica.ReadRoll(ctx, redis)
	if err != nil {
		return append(all, found(Failed, "the store cannot be read: %v", err).mend("Allow this user all keys that begin with %s.", e.settings.Store.Prefix))
	}
	return append(all, e.replicas(gates)...)
}

func redisSettings(info map[string]string) (all []Finding) {
	least, _ := version.Parse("6.2.0") // a constant
	have, err := version.Parse(info["redis_version"])
	if err == nil && have.Compare(least) < 0 {
		all = append(all, found(Failed, "it is Redis %s", info["redis_version"]).mend("Use Redis 6.2 or later, or Valkey."))
	}
	if policy := info["maxmemory_policy"]; policy != "noeviction" && policy != "" && info["maxmemory"] != "0" {
		all = append(all, found(Warning, "it evicts keys when full (%s), which would lift bans and lose held items", policy).
			mend("Set `maxmemory-policy noeviction`, or give the gates a Redis of their own."))
	}
	if info["aof_enabled"] == "0" {
		all = append(all, found(Warning, "it keeps no append-only file, so a crash loses all since its last snapshot, if it takes any").mend("Set `appendonly yes`."))
	} else if info["aof_last_write_status"] == "err" {
		all = append(all, found(Failed, "it cannot write its append-only file").mend("Look at its disk."))
	}
	switch {
	case info["cluster_enabled"] == "1":
		all = append(all, found(Failed, "it is a Redis Cluster").mend("Use a single Redis, or Sentinel."))
	case info["role"] == "slave":
		all = append(all, found(Failed, "it is a read-only replica").mend("Name the master in store.redis."))
	}
	return all
}

func (e *exam) replicas(gates []replica.Gate) (all []Finding) {
	var names, kinds []string
	described := map[string][]string{}
	for _, g := range gates {
		if g.Silent(e.Now()) {
			all = append(all, found(Warning, "%s has been silent for %s", g.Name, e.since(g.Seen)).mend("See that it runs, and reaches Redis."))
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
		all = append(all, found(OK, "gates: %s", strings.Join(names, ", ")))
	}
	if len(kinds) > 1 {
		for i, kind := range kinds {
			kinds[i] = kind + " on " + strings.Join(described[kind], ", ")
		}
		all = append(all, found(Warning, "the gates run different policies: %s", strings.Join(kinds, "; ")).mend("Give each the same files and version, and reload them all."))
	}
	return all
}
