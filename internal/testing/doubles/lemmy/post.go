package lemmy

import "fedigate/internal/testing/doubles"

func (s *Server) post(c *call) answer {
	title := s.pick("name", "name", "name", "title")
	switch {
	case c.number("community_id") != s.w.Communities[0].ID:
		return s.noSuch("community")
	case c.length(title) < 3 || c.length(title) > 200:
		return s.refuse("invalid_post_title")
	case c.length("body") > 50000, c.length("body") > 10000 && s.dialect == v018:
		return s.refuse("invalid_body_field")
	}
	return s.itemAnswer(s.publish(c, doubles.Item{Posted: doubles.Posted{Title: c.text(title)}}))
}
