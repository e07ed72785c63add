package policy

import (
	"regexp"
	"slices"
	"strings"

	"fedigate/internal/base/identity"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/match/listfile"
)

// accounts returns the value of an address field that names actors. Their handles are
// looked up only by a test that needs them.
func accounts(actorIDs ...string) value { return value{texts: actorIDs, isActors: true} }

// groups is accounts for communities.
func groups(actorIDs ...string) value { return value{texts: actorIDs, isActors: true, isGroups: true} }

// addressTest matches an actor by id or by handle. A plain URL or handle is compared
// whole, so that "bob@a.example" can never match "jimbob@a.example.org".
type addressTest struct {
	exact identity.Set
	lists []listRef
	regex textTest
	// regexOnHandle is set if a regex might match a handle.
	regexOnHandle bool
}

func (c *compiler) compileAddress(n *tomldoc.Node) matcher {
	t := &addressTest{}
	if n.Kind == tomldoc.Table {
		readNonEmpty(n, tomldoc.Keys{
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
		looksLikeRegex := strings.ContainsAny(item.Value, `\^$*+|()[]{}`)
		if looksLikeRegex || !t.exact.Add(item.Value) {
			t.addRegex(item)
		}
	}
	return t
}

// needsSlash matches a regex with a "/" that is clearly not optional. Such a regex cannot match a handle.
var needsSlash = regexp.MustCompile(`^[^|(\[]*/($|[^|?*{][^|]*$)`)

func (t *addressTest) addRegex(n *tomldoc.Node) {
	t.regex.addRegex(n)
	t.regexOnHandle = t.regexOnHandle || !needsSlash.MatchString(n.Value)
}

func (t *addressTest) match(e *evaluation, v *value) finding {
	result := e.findAccount(&t.exact, v)
	result = result.or(e.findInLists(t.lists, func(l *listfile.List) finding { return e.findAccount(l.Accounts(), v) }))
	if result.truth == isTrue || len(t.regex.patterns) == 0 {
		return result
	}
	result = result.or(t.regex.matchUnfolded(e, v.texts...))
	for _, id := range v.texts {
		if result.truth != isTrue && v.isActors && t.regexOnHandle && id != "" {
			result = result.or(t.matchHandle(e, v, id))
		}
	}
	return result
}

// matchHandle tries the regexes on the handles (name@host) of one actor.
func (t *addressTest) matchHandle(e *evaluation, v *value, id string) finding {
	if h, ok := givenHandle(id); ok {
		return t.regex.matchUnfolded(e, h.String())
	}
	h, ok := identity.HandleInForumID(id)
	if ok && t.regex.matchUnfolded(e, h.String()).truth == isFalse {
		return finding{}
	}
	source, mayFetch := e.identitySource(v, id)
	if mayFetch && e.postpones(costFetched) {
		return finding{truth: isUnknown}
	}

	account, err := source.Identify(e.ctx, id)
	e.noteFailure(err)
	var names []string
	guess, canGuess := identity.Guess(id)
	if account.Name != "" {
		names = append(names, account.Name+"@"+account.Domain)
	} else if canGuess && err != nil {
		names = append(names, guess.String())
	}
	// An account whose handle is on another domain can also be addressed by its name on its own host.
	own := identity.Handle{Name: account.Name, Domain: account.Host}
	if account.Confirmed && own.Domain != account.Domain {
		if has, _ := source.Has(e.ctx, id, own); has {
			names = append(names, own.String())
		}
	}

	f := t.regex.matchUnfolded(e, names...)
	if err != nil && !account.Confirmed {
		return e.unconfirmedFinding(f, err)
	}
	return f
}

// findAccount tests whether any actor in v is in a set, by its id or by a confirmed handle.
func (e *evaluation) findAccount(set *identity.Set, v *value) finding {
	var result finding
	for _, id := range v.texts {
		result = result.or(e.findActor(set, v, id))
		if result.truth == isTrue {
			break
		}
	}
	return result
}

// findActor is findAccount for one actor. It makes a request only if the answer depends on it.
func (e *evaluation) findActor(set *identity.Set, v *value, id string) finding {
	_, ok := set.FindID(id)
	if ok || !set.HasHandles() || !v.isActors || id == "" {
		return finding{truth: truthOf(ok), seen: seenIf(ok, id)}
	}
	if h, ok := givenHandle(id); ok {
		same := slices.ContainsFunc(set.Named([]identity.Handle{h}), func(entry identity.Handle) bool { return entry.Key() == h.Key() })
		return finding{truth: truthOf(same), seen: id}
	}
	source, mayFetch := e.identitySource(v, id)
	claims, areKnown := source.ClaimsAtHand(id)
	if areKnown && len(set.Named(claims)) == 0 {
		return finding{}
	}
	if mayFetch && e.postpones(costFetched) {
		return finding{truth: isUnknown}
	}
	entry, err := set.Find(e.ctx, source, identity.Query{ActorID: id, Group: v.isGroups, Thorough: e.attempt.at.exempts})
	f := finding{truth: truthOf(entry != ""), seen: entry}
	e.noteFailure(err)
	if err != nil {
		return e.unconfirmedFinding(f, err)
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

// unconfirmedFinding returns the result of a test when a handle could not be confirmed.
// claimed is the result for the handle that the account claims. Handles can be faked, so a
// claim can stop an item but never exempts one, and penalties wait for confirmation.
func (e *evaluation) unconfirmedFinding(claimed finding, cause error) finding {
	f := finding{truth: isUnknown, seen: claimed.seen, note: "the handle is not confirmed: " + cause.Error()}
	at := e.attempt.at
	switch {
	case at.exempts && at.negated: // "not" keeps unknown, which would exempt a forger
		f.truth = isFalse
	case !at.exempts && claimed.truth == isTrue:
		f.truth = isTrue
	default:
		return f
	}
	e.attempt.hasUnconfirmedHandle = true
	return f
}

// identitySource returns the source for the handle of one actor in v, and whether that
// source may make a request.
func (s *subject) identitySource(v *value, id string) (source identity.Source, mayFetch bool) {
	_, idShowsHandle := identity.HandleInForumID(id)
	if v.isGroups && idShowsHandle {
		return identity.Stated{}, false
	}
	source = s.facts.Gate.Identities
	p := s.event.Profile
	if p != nil && p.ID == id && (s.event.Local || source == nil) {
		return identity.Stated{Name: p.Name, Others: source}, source != nil
	}
	if source != nil {
		return source, true
	}

	// Without a source, use the name that a [[test]] may have set.
	if id == s.authorID() {
		for given := s.values; given != nil; given = given.next {
			if given.field.name == "author.name" && len(given.texts) > 0 {
				return identity.Stated{Name: given.texts[0]}, false
			}
		}
	}
	return identity.Stated{}, false
}
