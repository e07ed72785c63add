package lemmy

import (
	"slices"
	"strings"

	"fedigate/internal/testing/doubles"
)

func (s *Server) instances(c *call) answer {
	blocked := []object{}
	for _, b := range s.w.Blocks {
		row := object{"id": b.ID, "domain": b.Domain}
		if s.dialect == v1 {
			row = object{"instance": row, "blocked": object{}}
		}
		blocked = append(blocked, row)
	}

	allowed := views(s.w.Allowed, func(name string) object {
		if s.dialect == v1 {
			return object{"instance": object{"domain": name}, "allowed": object{}}
		}
		return object{"domain": name}
	})

	switch {
	case s.dialect == v1 && c.text("kind") == "allowed":
		return s.paged(c, "", allowed)
	case s.dialect == v1 && c.text("kind") != "blocked":
		return s.paged(c, "", nil)
	case s.dialect == v1:
		return s.paged(c, "", blocked)
	case s.NoFederation:
		return ok(object{})
	}
	return ok(object{"federated_instances": object{"linked": []object{}, "allowed": allowed, "blocked": blocked}})
}

func blockOf(all []*doubles.Block, name string) *doubles.Block {
	return doubles.Find(all, func(b *doubles.Block) bool { return strings.EqualFold(b.Domain, name) })
}

// editSite replaces each list that it is given.
func (s *Server) editSite(c *call) answer {
	var blocks []*doubles.Block
	for _, entry := range c.list("blocked_instances") {
		name, _ := entry.(string)
		if blockOf(blocks, name) != nil {
			return s.malformed(`duplicate key value violates unique constraint "federation_blocklist_pkey"`)
		}
		b := blockOf(s.w.Blocks, name)
		if b == nil {
			b = &doubles.Block{ID: s.w.NextID(), Domain: name}
		}
		blocks = append(blocks, b)
	}

	if c.has("blocked_instances") {
		s.w.Blocks = blocks
	}
	if c.has("allowed_instances") {
		s.w.Allowed = nil
		for _, entry := range c.list("allowed_instances") {
			name, _ := entry.(string)
			s.w.Allowed = append(s.w.Allowed, name)
		}
	}
	return ok(object{"site_view": object{}})
}

func (s *Server) allowInstance(c *call) answer {
	name, on := c.text("instance"), c.flag("allow")
	switch {
	case len(s.w.Blocks) > 0:
		return s.refuse("cannot_combine_federation_blocklist_and_allowlist")
	case on && slices.Contains(s.w.Allowed, name):
		return s.refuse("couldnt_update")
	case on:
		s.w.Allowed = append(s.w.Allowed, name)
	default:
		s.w.Allowed = without(s.w.Allowed, name)
	}
	s.record(entry{subject: subject{action: allowing(), domain: name}, by: c.user, on: on, reason: c.text("reason")})
	return ok(object{"instance": object{"domain": name}})
}

func (s *Server) blockInstance(c *call) answer {
	name, on := c.text("instance"), c.flag("block")
	present := blockOf(s.w.Blocks, name)
	switch {
	case s.Allowlist || len(s.w.Allowed) > 0:
		return s.refuse("cannot_combine_federation_blocklist_and_allowlist")
	case on && present != nil:
		return s.refuse("couldnt_update")
	case on:
		s.w.Blocks = append(s.w.Blocks, &doubles.Block{ID: s.w.NextID(), Domain: name, Text: c.text("reason")})
	default:
		s.w.Blocks = slices.DeleteFunc(s.w.Blocks, func(b *doubles.Block) bool { return b == present })
	}
	s.record(entry{subject: subject{action: blocking(), domain: name}, by: c.user, on: on, reason: c.text("reason")})
	return ok(object{"instance": object{"domain": name}})
}
