package lemmy

import (
	"slices"
	"strings"

	"fedigate/internal/doubles"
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
	switch {
	case s.dialect == v1 && c.text("kind") != "blocked":
		return s.paged(c, "", nil)
	case s.dialect == v1:
		return s.paged(c, "", blocked)
	case s.NoFederation:
		return ok(object{})
	}
	return ok(object{"federated_instances": object{"linked": []object{}, "allowed": []object{}, "blocked": blocked}})
}

func blockOf(all []*doubles.Block, name string) *doubles.Block {
	return doubles.Find(all, func(b *doubles.Block) bool { return strings.EqualFold(b.Domain, name) })
}

// editSite replaces the blocklist, if it is given one.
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
	return ok(object{"site_view": object{}})
}

func (s *Server) blockInstance(c *call) answer {
	name, on := c.text("instance"), c.flag("block")
	present := blockOf(s.w.Blocks, name)
	switch {
	case s.Allowlist:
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
