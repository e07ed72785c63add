package lemmy

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/web/api"
)

// piefedRetention is how long PieFed keeps a removed item, counted from when it was posted
// (delete_old_soft_deleted_content, in its daily maintenance).
const piefedRetention = 7 * 24 * time.Hour

// minUndoTime is how much time must be left for an undo, for a removal to count as reversible.
const minUndoTime = 24 * time.Hour

// Reversibility implements backend.LimitedUndo.
func (s *server) Reversibility(ctx context.Context, item backend.Item) (backend.Reversibility, error) {
	n, err := parseID(item.ID)
	at := pageRef{kind: kindOf(item), id: n}
	if n == 0 && err == nil {
		at, err = s.locate(ctx, item.URL)
	}
	if err != nil {
		return backend.Reversibility{}, err
	}
	v, err := s.readView(ctx, at.kind, at.id, s.read)
	if err != nil {
		return backend.Reversibility{}, err
	}
	return s.reversibilityOf(v), nil
}

func (s *server) reversibilityOf(v view) backend.Reversibility {
	erased := v.published().Add(piefedRetention)
	switch {
	case s.dialect != piefed, !v.visible(), v.item().ID == 0:
		return backend.Reversibility{}
	case v.Comment.ID != 0 && !v.MayModerate:
		return backend.Reversibility{WhyFinal: "the gate's account can restore a comment only in a community that it moderates"}
	case erased.Sub(s.opts.Now()) < minUndoTime:
		return backend.Reversibility{WhyFinal: "the server erases a removed item once it is 7 days old"}
	}
	return backend.Reversibility{Until: erased}
}

// checkRestorable explains why PieFed will not restore an item. read is the error of reading it.
func checkRestorable(t target, v view, read error) error {
	switch {
	case isNotFound(read):
		return refusal("the server no longer has it: PieFed erases a removed item 7 days after it was posted")
	case t.Item.Comment && v.removed() && !v.MayModerate:
		return refusal("PieFed lets only a moderator of %s restore a comment there, and the gate's account is not one",
			v.Community.handle())
	}
	return nil
}

// isPiefedMissingPost reports whether a failure is PieFed's answer for a post that has no row.
// It has no message, or "()" with some releases of SQLAlchemy.
func isPiefedMissingPost(f *api.Failure) bool {
	return f.Request == "GET /api/alpha/post" && f.Status == http.StatusBadRequest && f.Code == "" &&
		(f.Detail == "" || f.Detail == "()")
}

// refreshBan corrects a person's flags, which PieFed serves from a cache for ten minutes even
// after a ban or an unban.
func (s *server) refreshBan(ctx context.Context, person *actor) (err error) {
	person.Banned, err = s.isBannedNow(ctx, *person)
	if err != nil || !person.Banned {
		return err
	}
	// A look-up by name goes to the database, and fails only for a deleted account.
	err = s.callAnonymously(ctx, request{path: "/user", query: url.Values{"username": {person.handle()}}})
	person.Deleted = isNotFound(err)
	if hasKind(err, api.Refused) {
		return nil
	}
	return err
}

// isBannedNow asks PieFed in a way that avoids its cache: a banned actor does not resolve. An
// applicant does not resolve either, so for local accounts it reads the mod log.
func (s *server) isBannedNow(ctx context.Context, person actor) (bool, error) {
	if person.Local {
		last, err := s.lastBan(ctx, person.ID)
		if last == nil {
			return person.Banned, err
		}
		return last.banned, err
	}
	_, err := s.resolve(ctx, person.url(), s.callAnonymously)
	if isNotFound(err) {
		return true, nil
	}
	return err != nil && person.Banned, ignoreMissing(err)
}

// addProfiles fills in the bios and banners of local authors, which PieFed leaves out of posts
// and comments. Rules read a remote author's profile from its own server.
func (s *server) addProfiles(ctx context.Context, views []view) error {
	known := map[id]actor{}
	for i := range views {
		author := &views[i].Creator
		if !author.Local || !views[i].visible() {
			continue
		}
		full, isKnown := known[author.ID]
		if !isKnown {
			p, err := s.cachedProfile(ctx, author.ID)
			if err != nil {
				return err
			}
			full = p.PersonView.Person
			known[author.ID] = full
		}
		author.About, author.Banner, author.Fields = full.About, full.Banner, full.Fields
	}
	return nil
}

// piefedItemList lists a person's posts and comments. The lists in a profile cannot be asked
// for NSFW posts, which a new account hides.
func piefedItemList(person id) listing {
	query := func() url.Values {
		return url.Values{"person_id": {person.String()}, "type_": {"All"}, "sort": {"New"}}
	}
	posts := listing{path: "/post/list", query: query(), keys: []string{"posts"}}
	posts.query.Set("nsfw", "Include")
	posts.second = &listing{path: "/comment/list", query: query(), keys: []string{"comments"}}
	return posts
}

// unsupportedWithoutModlog returns ErrUnsupported for the failure of PieFed before 1.6.10, which has
// no mod log.
func unsupportedWithoutModlog(err error) error {
	if hasCode(err, notImplemented) {
		return errors.Join(backend.ErrUnsupported, err)
	}
	return err
}

// notImplemented is PieFed's code for a route of Lemmy's that it lacks.
const notImplemented = "not_yet_implemented"

// profileField is a row in the table of a PieFed profile.
type profileField struct{ Label, Text string }

// withFields adds a profile's fields to its bio.
func withFields(bio string, fields *[]profileField) string {
	if fields == nil {
		return bio
	}
	for _, f := range *fields {
		bio = strings.TrimSpace(bio + "\n" + f.Label + ": " + f.Text)
	}
	return bio
}

// postExtras holds the fields that only a poll or an event has.
type postExtras struct {
	Poll *struct {
		Choices []struct {
			Text string `json:"choice_text"`
		} `json:"choices"`
	} `json:"poll"`
	Event *struct {
		Online  string `json:"online_link"`
		Join    string `json:"external_participation_url"`
		Tickets string `json:"buy_tickets_link"`
		// Location is free-form JSON. PieFed shows three of its members.
		Location json.RawMessage `json:"location"`
	} `json:"event"`
}

// visibleTexts returns a poll's choices and an event's links and place.
func (x postExtras) visibleTexts() (texts []string) {
	if x.Poll != nil {
		for _, choice := range x.Poll.Choices {
			texts = append(texts, choice.Text)
		}
	}
	if e := x.Event; e != nil {
		texts = append(texts, strings.Fields(e.Online+" "+e.Join+" "+e.Tickets)...)
		var place struct{ Address, City, Country string }
		_ = json.Unmarshal(e.Location, &place) // it may be absent, or of another form
		if text := strings.TrimSpace(place.Address + " " + place.City + " " + place.Country); text != "" {
			texts = append(texts, text)
		}
	}
	return texts
}
