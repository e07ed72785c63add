// Package conformance is the suite that every backend driver must pass. Run sees the server only
// through its API, so it works against a double (RunDoubles) and against a live server. RunContent
// needs a double, because it sets the server's state.
package conformance

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"fedigate/internal/backend"
)

// Fixture is a server with something to act on.
type Fixture struct {
	Driver backend.Driver
	Bot    backend.Backend
	// Human is another admin. If it is nil, the tests that need one are skipped.
	Human backend.Backend

	// Author is a remote account that the server has. It has a Post and a Comment in Community, which
	// offers Tag. Those three are ActivityPub ids. A test that needs an empty one is skipped.
	Author                        backend.Who
	Post, Comment, Community, Tag string
	// Stranger and Dropped are an actor, and a post of Author's, that the server
	// does not have but could fetch.
	Stranger backend.Who
	Dropped  string
	// Destroy allows operations that cannot be undone.
	Destroy bool
	// Spares are more remote accounts, as "name@host". Each final ban or purge uses up one of them,
	// and uses Author when none is left.
	Spares []string

	// Member is the name of a local user who is not staff, and LocalCommunity the id of a
	// local community that Member does not moderate.
	Member, LocalCommunity string
	// ToApprove and ToDeny are the names of two applicants who are waiting.
	ToApprove, ToDeny string
	// ToFetch is like Dropped, but the server is told to fetch it.
	ToFetch string
	// Allowlist is set if the server federates by an allowlist. Blocks are then not tried,
	// as Lemmy 1.0 refuses to have both lists.
	Allowlist bool
	// Wait lets time pass when a rate limit is reached.
	Wait func(time.Duration)
}

// Run runs the suite. Each part gets a fixture, and undoes what it can. A live server has one fixture
// for all parts, so the destructive ones come last, and items come before their author.
func Run(t *testing.T, fixture func(*testing.T) Fixture) {
	part := func(name string, test func(suite)) {
		t.Run(name, func(t *testing.T) { test(suite{T: t, Fixture: fixture(t)}) })
	}

	onAuthor := func(name string, test func(suite)) {
		part(name, func(s suite) {
			s.author = s.account()
			test(s)
		})
	}

	onAuthor("look-ups", suite.lookUps)
	onAuthor("local accounts", suite.localAccounts)
	onAuthor("facts", suite.facts)
	// On some servers these delete the item, or the account with all its items.
	onItem, onAccount := []backend.Op{backend.Remove, backend.PurgeItem}, []backend.Op{backend.Ban, backend.PurgeAccount}
	for _, op := range backend.Steps() {
		if !slices.Contains(onItem, op) && !slices.Contains(onAccount, op) {
			onAuthor(string(op), func(s suite) { s.operation(op) })
		}
	}

	onAuthor("a moderator's blocks stand", suite.moderatorsBlocks)
	for _, op := range onItem {
		onAuthor(string(op), func(s suite) { s.withItemLeft().operation(op) })
	}

	part(string(backend.Ban), func(s suite) { s.withAccountLeft(backend.Ban).operation(backend.Ban) })
	part("a moderator's ban stands", func(s suite) { s.withAccountLeft(backend.Ban).moderatorsBan() })
	part(string(backend.PurgeAccount), func(s suite) {
		s.withAccountLeft(backend.PurgeAccount).operation(backend.PurgeAccount)
	})
}

type suite struct {
	*testing.T
	Fixture
	author backend.Account
}

func (s suite) expect(what string, got, want error) {
	s.Helper()
	if !errors.Is(got, want) {
		s.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func (s suite) account() backend.Account {
	s.Helper()
	a, err := s.Bot.Account(s.Context(), s.Author, false)
	s.expect("find the author", err, nil)
	return a
}

func (s suite) lookUps() {
	ctx := s.Context()
	self, err := s.Bot.Self(ctx)
	if err != nil || !self.Staff || self.ID == "" {
		s.Errorf("Self: %+v, %v", self, err)
	}

	if a := s.author; a.ID == "" || a.URL != s.Author.ID || a.Staff || a.Banned || a.Silenced {
		s.Errorf("the author: %+v", a)
	}
	namesake := s.Author
	namesake.ID += "-namesake"
	_, err = s.Bot.Account(ctx, namesake, false)
	s.expect("another actor that claims the author's name", err, backend.ErrUnknown)
	for _, url := range []string{s.Post, s.Comment} {
		item, err := s.Bot.Item(ctx, s.author, url)
		if url != "" && (err != nil || item.ID == "" || item.URL != url) {
			s.Errorf("Item(%s): %+v, %v", url, item, err)
		}
	}

	if s.Dropped != "" {
		_, err := s.Bot.Item(ctx, s.author, s.Dropped)
		s.expect("a dropped post", err, backend.ErrUnknown)
	}
	if s.Stranger.ID != "" {
		_, err := s.Bot.Account(ctx, s.Stranger, false)
		s.expect("a stranger", err, backend.ErrUnknown)
		a, err := s.Bot.Account(ctx, s.Stranger, true)
		if err != nil || a.URL != s.Stranger.ID {
			s.Errorf("a fetched stranger: %+v, %v", a, err)
		}
	}

	if !s.Driver.Can[backend.Ban].Hides && s.Post != "" {
		items, err := s.Bot.Items(ctx, s.author)
		if err != nil || !slices.ContainsFunc(items, func(i backend.Item) bool { return i.URL == s.Post }) {
			s.Errorf("Items: %+v, %v", items, err)
		}
	}
}

// errIfUndeclared returns ErrUnsupported if the driver does not declare op.
func (s suite) errIfUndeclared(op backend.Op) error {
	if _, ok := s.Driver.Can[op]; !ok {
		return backend.ErrUnsupported
	}
	return nil
}

func (s suite) facts() {
	_, err := s.Bot.Followed(s.Context(), s.author)
	s.expect("Followed", err, s.errIfUndeclared(backend.Followed))
	_, err = s.Bot.Karma(s.Context(), s.author)
	s.expect("Karma", err, s.errIfUndeclared(backend.Karma))
}

// call returns a Call of op on the fixture's author and post, or skips the test if it cannot.
func (s suite) call(op backend.Op) backend.Call {
	c := backend.Call{
		Op: op, Account: s.author, Text: "Conformance test <b>&\"é\"", Key: fmt.Sprint(time.Now().UnixNano()),
		Community: s.Community, Domains: []string{"conformance-a.invalid", "conformance-b.invalid"},
	}
	if s.Driver.Can[op].Expires {
		c.Until = time.Now().Add(48 * time.Hour)
	}
	if s.Allowlist && op == backend.BlockHost {
		s.Skip("the server federates by an allowlist")
	}
	if op == backend.Tag {
		c.Text = s.Tag
	}

	onItem := []backend.Op{
		backend.Remove, backend.Lock, backend.Pin, backend.PinSite, backend.PurgeItem, backend.ReportItem, backend.Resolve,
		backend.Reply, backend.Tag,
	}
	if slices.Contains(onItem, op) && s.Post == "" || op == backend.CommunityBan && s.Community == "" || c.Text == "" {
		s.Skip("the fixture has nothing to do this to")
	} else if slices.Contains(onItem, op) {
		var err error
		c.Item, err = s.Bot.Item(s.Context(), s.author, s.Post)
		s.expect("find the post", err, nil)
	}
	return c
}

// isInForce reports whether a Call is in force. visible is false if the API has no way to see that.
func (s suite) isInForce(c backend.Call) (inForce, visible bool) {
	switch c.Op {
	case backend.Ban, backend.PurgeAccount:
		a, err := s.Bot.Account(s.Context(), s.Author, false)
		return a.Banned || errors.Is(err, backend.ErrUnknown), true
	case backend.Silence:
		return s.account().Silenced, true
	case backend.Remove, backend.PurgeItem:
		_, err := s.Bot.Item(s.Context(), s.author, s.Post)
		return errors.Is(err, backend.ErrUnknown), true
	case backend.BlockHost, backend.SilenceHost:
		list := s.list(c.Op)
		return list[c.Domains[0]] && list[c.Domains[1]], true
	case backend.RemoveCommunity:
		e, err := s.Bot.Find(s.Context(), s.LocalCommunity)
		return e.Removed || errors.Is(err, backend.ErrUnknown), true
	case backend.Moderator:
		moderators, err := s.Bot.Moderators(s.Context(), s.entry(s.LocalCommunity).Item)
		s.expect("Moderators", err, nil)
		return slices.ContainsFunc(moderators, func(a backend.Account) bool { return a.ID == c.Account.ID }), true
	case backend.Admin:
		return s.person(s.Member).Staff, true
	default:
		return false, false
	}
}

func (s suite) list(op backend.Op) map[string]bool {
	d, err := s.Bot.Domains(s.Context())
	s.expect("Domains", err, nil)
	if op == backend.SilenceHost {
		return d.Silenced
	}
	return d.Blocked
}

// operation tests one operation, or that it is refused if the driver does not declare it.
func (s suite) operation(op backend.Op) {
	c, can := s.call(op), s.Driver.Can[op]
	if s.errIfUndeclared(op) != nil {
		_, err := s.do(s.Bot, c)
		s.expect("an operation that is not declared", err, backend.ErrUnsupported)
		return
	}
	if can.Final && !s.Destroy {
		s.Skip("it cannot be undone")
	}

	switch op {
	case backend.Post:
		s.staffPost(c)
	case backend.Approve, backend.Deny:
		s.application(c)
	case backend.Fetch:
		s.fetchPost(c)
	case backend.AllowHost:
		s.allowHost(c)
	case backend.RemoveCommunity, backend.Moderator, backend.Admin:
		s.doAndUndo(s.withLocalTarget(c))
	case backend.Resolve:
		s.fileReport(c)
		s.doAndUndo(c)
	default:
		s.doAndUndo(c)
	}
}

func (s suite) doAndUndo(c backend.Call) {
	op, can := c.Op, s.Driver.Can[c.Op]
	receipt, err := s.do(s.Bot, c)
	s.expect("Do", err, nil)
	s.expectInForce(c)
	if can.Expires {
		s.endsAsAsked(c)
	}

	// These create something new each time, or leave nothing to ask about.
	repeatable := []backend.Op{
		backend.Report, backend.ReportItem, backend.Reply, backend.Message, backend.PurgeItem, backend.PurgeAccount,
	}

	lasting := !slices.Contains(repeatable, op)
	if lasting {
		_, err = s.do(s.Bot, c)
		s.expect("Do again", err, backend.ErrAlready)
	}

	err = s.undo(s.Bot, c, receipt)
	if errors.Is(err, backend.ErrUnsupported) && (can.Final || can.OneWay) {
		return
	}

	s.expect("Undo", err, nil)
	if inForce, _ := s.isInForce(c); inForce {
		s.Error("it is still in force")
	}
	if lasting {
		s.expect("Undo again", s.undo(s.Bot, c, receipt), backend.ErrAlready)
	}
}

// expectInForce looks several times, as GoToSocial suspends an account in the background.
func (s suite) expectInForce(c backend.Call) {
	for range 10 {
		inForce, visible := s.isInForce(c)
		if inForce || !visible {
			return
		}
		s.Wait(time.Second)
	}
	s.Error("it is not in force")
}

func (s suite) endsAsAsked(c backend.Call) {
	timed, ok := s.Bot.(backend.Timed)
	if !ok {
		s.Fatal("it expires, but the backend is not Timed")
	}
	until, err := timed.Until(s.Context(), c)
	if err != nil || until.Unix() != c.Until.Unix() {
		s.Errorf("Until: got %v, %v, want %v", until, err, c.Until)
	}
}

// fileReport gives Resolve something to resolve.
func (s suite) fileReport(c backend.Call) {
	c.Op = backend.ReportItem
	if s.errIfUndeclared(c.Op) != nil {
		c.Op = backend.Report
	}
	reporter := s.Human
	if reporter == nil {
		s.Skip("it needs a second account")
	}
	c.Key += "r"
	_, err := s.do(reporter, c)
	s.expect("report", err, nil)
}

func (s suite) skipUnlessHuman(op backend.Op) {
	if s.Human == nil || s.errIfUndeclared(op) != nil || s.Driver.Can[op].Final && !s.Destroy {
		s.Skip("it needs a second admin, and an operation that is allowed")
	}
}

func (s suite) moderatorsBan() {
	s.skipUnlessHuman(backend.Ban)
	theirs, ours := s.call(backend.Ban), s.call(backend.Ban)
	theirs.Until = time.Time{}
	receipt, err := s.do(s.Human, theirs)
	s.expect("the moderator's ban", err, nil)
	_, err = s.do(s.Bot, ours)
	s.expect("a shorter ban on top", err, backend.ErrAlready)
	if !s.Driver.Can[backend.Ban].Final {
		s.expect("the moderator's unban", s.undo(s.Human, theirs, receipt), nil)
	}
}

func (s suite) moderatorsBlocks() {
	s.skipUnlessHuman(backend.BlockHost)
	ours := s.call(backend.BlockHost)
	earlier, later := ours, ours
	earlier.Domains, earlier.Key = ours.Domains[:1], ours.Key+"e"
	later.Domains, later.Key = []string{"conformance-c.invalid"}, ours.Key+"l"

	first, err := s.do(s.Human, earlier)
	s.expect("the moderator's first block", err, nil)
	receipt, err := s.do(s.Bot, ours)
	s.expect("Do", err, nil)
	if !slices.Equal(receipt.Domains, ours.Domains[1:]) {
		s.Errorf("the receipt claims %v", receipt.Domains)
	}

	second, err := s.do(s.Human, later)
	s.expect("the moderator's second block", err, nil)
	s.expect("Undo", s.undo(s.Bot, ours, receipt), nil)
	list := s.list(backend.BlockHost)
	if !list[ours.Domains[0]] || list[ours.Domains[1]] || !list[later.Domains[0]] {
		s.Errorf("the blocklist is now %v", list)
	}
	s.expect("clean up", errors.Join(s.undo(s.Human, earlier, first), s.undo(s.Human, later, second)), nil)
}
