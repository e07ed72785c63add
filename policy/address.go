package policy

import (
	"regexp"
	"slices"
	"strings"

	"fedigate/internal/base/identity"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/match/listfile"
)

// accounts is the value of an address field that names actors. Their handles are looked up
// only by a test that needs them.
func accounts(actorIDs ...string) value { return value{texts: actorIDs, actors: true} }

// groups is accounts for communities.
func groups(actorIDs ...string) value { return value{texts: actorIDs, actors: true, groups: true} }

// addressTest matches an actor. A plain URL or handle is compared whole, so that
// "bob@a.example" can never hit "jimbob@a.example.org".
type addressTest struct {
	exact identity.Set
	lists []listRef
	regex textTest
	// regexOnHandle is set if a regex might match a handle.
	regexOnHandle bool
}

func (c *compiler) address(n *tomldoc.Node) matcher {
	t := &addressTest{}
	if n.Kind == tomldoc.Table {
		readSome(n, tomldoc.Keys{
			"list": func(v *tomldoc.Node) { t.lists = c.listRefs(v, listfile.Accounts) },
			"regex": func(v *tomldoc.Node) {
				for _, item := range v.SomeStrings() {
					t.addRegex(item)
				}
			},
		})
		return t
	}
	for _, item := range n.SomeStrings() {
		if strings.ContainsAny(item.Value, `\^$*+|()[]{}`) || !t.exact.Add(item.Value) {
			t.addRegex(item)
		}
	}
	return t
}

// needsSlash matches a regex with a "/" that is plainly not optional. No handle has one.
var needsSlash = regexp.MustCompile(`^[^|(\[]*/($|[^|?*{][^|]*$)`)

func (t *addressTest) addRegex(n *tomldoc.Node) {
	t.regex.addRegex(n)
	t.regexOnHandle = t.regexOnHandle || !needsSlash.MatchString(n.Value)
}

func (t *addressTest) match(s *subject, v *value) finding {
	result := s.findAccount(&t.exact, v)
	result = result.or(s.findInLists(t.lists, func(l *listfile.List) finding { return s.findAccount(l.Accounts(), v) }))
	if result.truth == isTrue || len(t.regex.patterns) == 0 {
		return result
	}
	result = result.or(t.regex.matchUnfolded(s, v.texts...))
	for _, id := range v.texts {
		if result.truth != isTrue && v.actors && t.regexOnHandle && id != "" {
			result = result.or(t.matchHandle(s, v, id))
		}
	}
	return result
}

func (t *addressTest) matchHandle(s *subject, v *value, id string) finding {
	if h, ok := givenHandle(id); ok {
		return t.regex.matchUnfolded(s, h.String())
	}
	h, ok := identity.AlwaysSpelled(id)
	if ok && t.regex.matchUnfolded(s, h.String()).truth == isFalse {
		return finding{}
	}
	source, asks := s.identities(v, id)
	if asks && s.putOff() {
		return finding{truth: isUnknown}
	}
	account, err := source.Identify(s.ctx, id)
	s.noteFailure(err)
	var names []string
	if account.Name != "" {
		names = append(names, account.Name+"@"+account.Domain)
	} else if guess, ok := identity.Guess(id); ok && err != nil {
		names = append(names, guess.String())
	}
	// An account whose handle is on another domain also goes by its name on its own host.
	own := (identity.Handle{Name: account.Name, Domain: account.Host})
	if account.Confirmed && own.Domain != account.Domain {
		if has, _ := source.Has(s.ctx, id, own); has {
			names = append(names, own.String())
		}
	}
	f := t.regex.matchUnfolded(s, names...)
	if err != nil && !account.Confirmed {
		return s.unconfirmed(f, err)
	}
	return f
}

// findAccount tests whether any actor in v is in a set, by its id or by a confirmed handle.
func (s *subject) findAccount(set *identity.Set, v *value) finding {
	var result finding
	for _, id := range v.texts {
		result = result.or(s.findActor(set, v, id))
		if result.truth == isTrue {
			break
		}
	}
	return result
}

func (s *subject) findActor(set *identity.Set, v *value, id string) finding {
	_, ok := set.FindID(id)
	if ok || !set.HasHandles() || !v.actors || id == "" {
		return finding{truth: truthOf(ok), seen: seenIf(ok, id)}
	}
	if h, ok := givenHandle(id); ok {
		same := slices.ContainsFunc(set.Named([]identity.Handle{h}), func(entry identity.Handle) bool { return entry.Key() == h.Key() })
		return finding{truth: truthOf(same), seen: id}
	}
	source, asks := s.identities(v, id)
	if claims, ok := source.ClaimsAtHand(id); ok && len(set.Named(claims)) == 0 {
		return finding{}
	}
	if asks && s.putOff() {
		return finding{truth: isUnknown}
	}
	entry, err := set.Find(s.ctx, source, identity.Query{ActorID: id, Group: v.groups, Thorough: s.at.sparing})
	f := finding{truth: truthOf(entry != ""), seen: entry}
	s.noteFailure(err)
	if err != nil {
		return s.unconfirmed(f, err)
	}
	return f
}

func seenIf(matched bool, text string) string {
	if matched {
		return text
	}
	return ""
}

// givenHandle reads the handle that a [[test]] may give in place of an id.
func givenHandle(id string) (identity.Handle, bool) {
	if strings.Contains(id, "/") {
		return identity.Handle{}, false
	}
	return identity.ParseHandle(id)
}

// putOff reports whether a look-up has to wait until the rule's cheaper tests have been tried.
func (s *subject) putOff() bool {
	s.pending = s.pending || s.ceiling < fetched
	return s.ceiling < fetched
}

// unconfirmed is the result of a test while a handle cannot be had. claimed is the result by the
// account's own word. That word is enough to stop an item, but never spares one, and penalties wait.
func (s *subject) unconfirmed(claimed finding, cause error) finding {
	f := finding{truth: isUnknown, seen: claimed.seen, note: "the handle is not confirmed: " + cause.Error()}
	switch {
	case s.at.sparing && s.at.negated: // "not" keeps unknown, which would spare a forger
		f.truth, s.unsureWho = isFalse, true
	case !s.at.sparing && claimed.truth == isTrue:
		f.truth, s.unsureWho = isTrue, true
	}
	return f
}

// identities returns what tells who an actor of v is, and whether that may make a request.
func (s *subject) identities(v *value, id string) (source identity.Source, asks bool) {
	source = s.facts.Gate.Identities
	_, spelled := identity.AlwaysSpelled(id)
	if v.groups && spelled {
		return identity.Stated{}, false
	}
	if p := s.event.Profile; p != nil && p.ID == id && (s.event.Local || source == nil) {
		return identity.Stated{Name: p.Name, Others: source}, source != nil
	}
	if source != nil {
		return source, true
	}
	for given := s.values; given != nil && id == s.authorID(); given = given.next {
		if given.field.name == "author.name" && len(given.texts) > 0 { // by a [[test]]
			return identity.Stated{Name: given.texts[0]}, false
		}
	}
	return identity.Stated{}, false
}

// wakeByHandle adds the rules with a handle that an actor of v may have. It looks nothing up.
func (fi *fieldIndex) wakeByHandle(s *subject, v *value, set ruleSet) {
	for _, id := range v.texts {
		source, _ := s.identities(v, id)
		claims, known := source.ClaimsAtHand(id)
		if h, ok := givenHandle(id); ok {
			claims = []identity.Handle{h}
		}
		if !known && id != "" {
			set.add(fi.withHandles...)
		}
		for _, claim := range claims {
			set.add(fi.byUser[identity.Lower(claim.Name)]...)
		}
	}
}
