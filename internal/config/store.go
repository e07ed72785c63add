package config

import (
	"crypto/sha256"
	"fmt"
	"regexp"
	"strings"

	"fedigate/internal/base/tomldoc"
	"fedigate/internal/store/openstore"
	"fedigate/internal/store/replica"
)

// Store is the [store] table.
type Store struct {
	// Shared is set if the table has "redis". Redis is still zero if that value is a secret which cannot be read.
	Shared bool
	Redis  replica.Address
	Prefix string
}

// StoreLocation says where the store is.
func (s *Settings) StoreLocation() openstore.Location {
	return openstore.Location{DataDir: s.Server.DataDir, Shared: s.Store.Shared, Redis: s.Store.Redis, Prefix: s.Store.Prefix}
}

func (s *Store) read(n *tomldoc.Node) {
	n.Read(tomldoc.Keys{
		"redis": func(v *tomldoc.Node) {
			text, ok := readSecret(v)
			s.Shared = true
			if !ok {
				return
			}
			redis, err := replica.ParseAddress(text)
			if err != nil {
				v.Errorf("%v", err)
				return
			}
			s.Redis = redis
			if redis.Socket != "" {
				s.Redis.Socket = v.Resolve(redis.Socket)
			}
		},
		"prefix": func(v *tomldoc.Node) {
			s.Prefix = strings.TrimRight(v.Text(), ":")
			if v.Kind == tomldoc.String && !regexp.MustCompile(`^[\w.:-]+$`).MatchString(s.Prefix) {
				v.Errorf(`must be made of letters, digits and ".:-_"`)
			}
		},
	})
	if n.Get("prefix") != nil && !s.Shared {
		n.Get("prefix").Errorf("needs store.redis")
	}
}

// fingerprint differs between gates that would judge, act or alert differently.
func fingerprint(root *tomldoc.Node) string {
	sum := sha256.New()
	server := root.Get("server")
	nodes := []*tomldoc.Node{server.Get("mode"), server.Get("aliases")}
	tables := []string{
		"rule", "condition", "list", "signatures", "dropped", "enforce", "strikes", "hold", "watch", "restored", "reason", "notify",
		"intercept",
	}
	for _, name := range tables {
		nodes = append(nodes, root.Get(name))
	}
	// These count only if they are there, so that gates of an earlier release keep the same fingerprint.
	for _, name := range []string{"classifier", "ocr"} {
		if n := root.Get(name); n != nil {
			nodes = append(nodes, n)
		}
	}
	for _, n := range nodes {
		fmt.Fprintln(sum)
		if n != nil {
			fmt.Fprint(sum, n.String())
		}
	}
	return fmt.Sprintf("%x", sum.Sum(nil)[:4])
}
