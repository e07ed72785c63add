package held_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"fedigate/inspect"
	"fedigate/internal/moderation/held"
	"fedigate/internal/testing/doubles"
	"fedigate/internal/testing/testkit"
)

// TestRandomHistories takes random steps: deliveries, copies, retries, edits, deletions, releases,
// discards, the passing of time, failures of the server, and crashes at any write. It checks:
//
//  1. Nothing is lost. What the gate has accepted stays in the queue with each of its versions, until it
//     is released, discarded, deleted or too old. What counts as released has reached the server whole.
//  2. Nothing goes twice. The server gets a delivery again only if the gate could not know that it had
//     arrived, and a moderator has asked again since.
//  3. Nothing goes unasked or out of order. A reply follows its post, and an edit the version before it.
//  4. Undo restores. A published post is removed while it is held, and is back once it is released.
//  5. The queue's counts are right, and nothing stays stuck in it.
func TestRandomHistories(t *testing.T) {
	const steps = 120
	seeds := testkit.SoakSize(100, 12)
	reached := map[string]int{}
	for seed := range uint64(seeds) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			m := newModel(t, seed, reached)
			for range steps {
				m.step()
			}
			m.finish()
		})
	}
	t.Log(reached)
	if reached["finished"] < seeds { // one seed has failed, or was chosen with -run
		return
	}
	for _, want := range []string{"released", "discarded", "deleted", "expired", "restored", "crash", "sent again", "edit arrived"} {
		if reached[want] == 0 {
			t.Errorf("no history has reached %q, so the test is weaker than it claims", want)
		}
	}
}

// post is what the model knows of one post.
type post struct {
	url, author string
	parent      *post
	// hasRule is false for a reply that is held only because its parent is.
	hasRule bool
	// onServer is set for a post that was published before it was held.
	onServer *doubles.Item

	// item is the queue's record as of the last check.
	item        held.Item
	lastChecked string
	// versions has the texts that the gate has accepted, the original first.
	versions []string
	// arrived has the version that the server has processed for each delivery, by inbox and text.
	arrived map[string]int

	// These say what has been asked for. After a crash, a command may or may not have been stored.
	mayRelease, mayDiscard, mayDelete bool
	// inDoubt is set once the gate may have missed an answer. mayRepeat is set by a release after that.
	inDoubt, mayRepeat bool
}

func (p *post) hasArrived(version int) bool {
	for _, arrived := range p.arrived {
		if arrived == version {
			return true
		}
	}
	return false
}

type model struct {
	*rig
	random  *rand.Rand
	posts   []*post
	history []string
	reached map[string]int

	// mu is held by the test's goroutine except while the gate works, and by inbox.
	mu     sync.Mutex
	byText map[string]*post
	// answers has the statuses for the next deliveries. After them, the server answers 200.
	answers []int
}

func newModel(t *testing.T, seed uint64, reached map[string]int) *model {
	m := &model{random: rand.New(rand.NewPCG(seed, 17)), reached: reached, byText: map[string]*post{}}
	m.rig = newRig(t, m.inbox)
	return m
}

func (m *model) logf(format string, args ...any) {
	m.history = append(m.history, fmt.Sprintf(format, args...))
}

// require may be called from the server's goroutine, so it leaves it to step to stop the test.
func (m *model) require(isTrue bool, p *post, problem string) {
	if !isTrue && !m.t.Failed() {
		m.t.Errorf("%s: %s\nitem: %+v\nhistory:\n%s", p.url, problem, p.item, strings.Join(m.history, "\n"))
	}
}

// inbox plays the server, and checks invariants 2 and 3.
func (m *model) inbox(path, text string) int {
	m.mu.Lock()
	defer m.mu.Unlock()
	status := http.StatusOK
	if len(m.answers) > 0 {
		status, m.answers = m.answers[0], m.answers[1:]
	}
	m.logf("  the server gets %q at %s, and answers %d", text, path, status)

	p := m.byText[text]
	version := slices.Index(p.versions, text)
	m.require(version >= 0, p, "a delivery was sent that the gate never accepted")
	m.require(p.item.State.Open(), p, "it was sent after it had left the queue")
	m.require(p.mayRelease || !p.hasRule, p, "it was sent though nobody released it")
	m.require(p.parent == nil || p.parent.hasArrived(0), p, "a reply was sent before its post")
	m.require(version <= 0 || p.hasArrived(version-1), p, "an edit was sent before the version that it replaces")
	if _, isRepeat := p.arrived[path+text]; isRepeat {
		m.require(p.mayRepeat, p, "it was sent twice")
		m.reached["sent again"]++
	}
	if status == http.StatusOK || status == 0 {
		p.arrived[path+text] = version
		m.reached["edit arrived"] += min(version, 1)
	}
	if status == 0 {
		p.inDoubt, p.mayRepeat = true, false
	}
	return status
}

func (m *model) step() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.clock.Advance(2 * time.Second)
	if m.random.IntN(6) == 0 {
		m.disk.writesLeft.Store(1 + m.random.Int64N(5))
	}
	steps := []func(){
		m.deliver, m.deliver, m.reply, m.reply, m.publish, m.copy, m.retry, m.edit, m.edit, m.delete,
		m.release, m.release, m.release, m.releaseThread, m.discard, m.breakServer, m.passTime, m.work, m.work, m.work,
	}
	steps[m.random.IntN(len(steps))]()
	m.disk.writesLeft.Store(0)

	if m.disk.hasCrashed.Load() {
		m.logf("crash")
		m.reached["crash"]++
		m.restart()
		for _, p := range m.posts {
			if m.stored(p).State == held.Releasing && len(p.arrived) > 0 {
				p.inDoubt = true
			}
		}
	}
	m.check()
}

func (m *model) stored(p *post) held.Item { return must(held.Get(m.t.Context(), m.disk, p.item.ID)) }

// pick returns a random one of the posts that match, or nil.
func (m *model) pick(matches func(*post) bool) *post {
	found := slices.DeleteFunc(slices.Clone(m.posts), func(p *post) bool { return !matches(p) })
	if len(found) == 0 {
		return nil
	}
	return found[m.random.IntN(len(found))]
}

func isOpen(p *post) bool         { return p.item.State.Open() }
func isOpenDelivery(p *post) bool { return isOpen(p) && p.onServer == nil }

// send offers one delivery of a post, and reports whether its sender was told that it is accepted.
func (m *model) send(p *post, text, inbox string, isEdit bool, want held.Admission) bool {
	ev := newEvent(p.url, p.author, text)
	ev.Edited = isEdit
	a := newArrival(ev, inbox)
	if p.hasRule {
		a.Rules = []string{"spam"}
	}
	if p.parent != nil && isOpen(p.parent) {
		a.Awaits = []string{p.parent.item.ID}
	}
	m.byText[text] = p
	fate, err := m.offer(a)
	m.logf("deliver %q to %s: fate %d, %v", text, inbox, fate, err)
	if err != nil {
		isBusy := errors.Is(err, held.ErrBusy) && p.item.State == held.Releasing
		m.require(isBusy || errors.Is(err, errCrashed), p, "a delivery was refused for no reason")
		return false
	}
	m.require(fate == want, p, fmt.Sprintf("the queue answered with fate %d, want %d", fate, want))
	if p.item.ID == "" {
		p.item.ID = a.Item()
	}
	return true
}

func (m *model) deliverNew(parent *post, hasRule bool) {
	n := len(m.history)
	p := &post{
		url: fmt.Sprint("https://a.test/post/", n), author: fmt.Sprint("https://a.test/u/", n%3),
		parent: parent, hasRule: hasRule, versions: []string{fmt.Sprint("post ", n)}, arrived: map[string]int{},
	}
	if m.send(p, p.versions[0], "/inbox", false, held.Kept) {
		m.posts = append(m.posts, p)
	}
}

func (m *model) deliver() { m.deliverNew(nil, true) }

func (m *model) reply() {
	if parent := m.pick(isOpenDelivery); parent != nil {
		m.logf("a reply to %s:", parent.url)
		m.deliverNew(parent, m.random.IntN(2) == 0)
	}
}

// copy delivers a post to one more inbox.
func (m *model) copy() {
	if p := m.pick(isOpenDelivery); p != nil {
		m.send(p, p.versions[0], fmt.Sprintf("/u/%d/inbox", len(m.history)), false, held.Kept)
	}
}

// retry repeats a delivery, as a sender does that has missed the answer.
func (m *model) retry() {
	if p := m.pick(func(p *post) bool { return p.onServer == nil }); p != nil {
		version := m.random.IntN(len(p.versions))
		m.send(p, p.versions[version], "/inbox", version > 0, held.Duplicate)
	}
}

func (m *model) edit() {
	p := m.pick(func(p *post) bool { return isOpenDelivery(p) && len(p.versions) < 5 })
	if p == nil {
		return
	}
	text := fmt.Sprint(p.versions[0], " edit ", len(m.history))
	if m.send(p, text, "/inbox", true, held.Kept) {
		p.versions = append(p.versions, text)
	}
}

func (m *model) delete() {
	p := m.pick(isOpenDelivery)
	if p == nil {
		return
	}
	ev := newEvent(p.url+"#delete", p.author, "")
	ev.Kind, ev.Targets = inspect.KindDelete, []string{p.url}
	err := m.inTransaction(func(tx *held.Txn) error { return tx.Withdraw(ev) })
	m.logf("delete %s: %v", p.url, err)
	if err == nil {
		p.mayDelete = true
		m.require(m.stored(p).State == held.Deleted, p, "its author's Delete was accepted, but it is not deleted")
	}
}

// publish has a local user write a post that the rule holds.
func (m *model) publish() {
	n := len(m.history)
	p := &post{url: fmt.Sprint("https://home.test/post/", 1000+n), author: fmt.Sprint("https://home.test/u/u", n), hasRule: true}
	m.world.Lock()
	author := m.world.AddAccount(doubles.Account{URL: p.author, Name: fmt.Sprint("u", n), Host: doubles.Domain, Stored: true})
	p.onServer = m.world.AddItem(doubles.Item{URL: p.url, Author: author, Stored: true, Text: "spam"})
	m.world.Unlock()

	ev := newEvent(p.url, p.author, "spam")
	ev.Stored, ev.Local = true, true
	err := m.parts.Gate.Watched(m.t.Context(), ev, m.clock.Now())
	m.logf("publish %s: %v", p.url, err)
	refs := must(held.RefsOf(m.t.Context(), m.disk, ev))
	m.require(len(refs) == 1 || m.disk.hasCrashed.Load(), p, "it was not held")
	if len(refs) == 1 {
		p.item.ID, p.versions = refs[0].ID, []string{"spam"}
		m.posts = append(m.posts, p)
	}
}

func (m *model) command(verb held.Verb, p *post) (isAccepted bool) {
	changed, err := m.parts.Held.Apply(m.t.Context(), held.Command{Verb: verb, IDs: []string{p.item.ID}, By: "kim"})
	m.logf("%s %s: %v", verb, p.url, err)
	m.require(len(changed) == 0 || p.item.State == held.Held, p, "a command changed an item that was not waiting")
	return len(changed) == 1
}

func (m *model) releasePost(p *post) {
	if m.command(held.Release, p) {
		p.mayRelease, p.mayRepeat = true, p.inDoubt
	}
}

func (m *model) release() {
	if p := m.pick(func(p *post) bool { return isOpen(p) || m.random.IntN(10) == 0 }); p != nil {
		m.releasePost(p)
	}
}

// releaseThread releases a post and a reply to it at the same moment.
func (m *model) releaseThread() {
	if p := m.pick(func(p *post) bool { return isOpen(p) && p.parent != nil }); p != nil {
		m.releasePost(p.parent)
		m.releasePost(p)
	}
}

func (m *model) discard() {
	p := m.pick(func(p *post) bool { return isOpen(p) || m.random.IntN(10) == 0 })
	if p != nil && m.command(held.Discard, p) {
		p.mayDiscard = true
		m.require(m.stored(p).State == held.Discarded, p, "the discard was accepted, but it is not discarded")
	}
}

// breakServer plans the answers to the next deliveries. Zero processes one, and then hangs up.
func (m *model) breakServer() {
	choices := []int{http.StatusOK, http.StatusServiceUnavailable, http.StatusTooManyRequests, 0}
	for range 3 {
		m.answers = append(m.answers, choices[m.random.IntN(len(choices))])
	}
}

func (m *model) passTime() {
	d := time.Duration(m.random.Int64N(int64(maxAge / 2)))
	m.logf("%s pass", d)
	m.clock.Advance(d)
}

// work lets the background workers do what is due.
func (m *model) work() {
	m.logf("work")
	m.mu.Unlock()
	defer m.mu.Lock()
	m.parts.Held.Drain(m.t.Context())
	m.parts.Enforcer.Drain(m.t.Context())
}

// check compares the store with the model.
func (m *model) check() {
	var want held.Totals
	for _, p := range m.posts {
		before := p.item.State
		if before != "" && !before.Open() {
			continue // finish checks that it has not come back
		}
		p.item = m.stored(p)
		if !isOpen(p) {
			m.checkLeft(p)
			continue
		}
		want.Items++
		want.Bytes += p.item.Size
		if p.parent != nil && p.item.State == held.Held {
			m.require(!isThrownAway(p.parent), p, "it waits for a post that can no longer be released")
		}
		// Decoding the content is slow, so that is checked only after a change.
		if now := fmt.Sprint(p.item, p.versions); now != p.lastChecked {
			p.lastChecked = now
			m.checkContent(p)
		}
	}
	got := must(held.Count(m.t.Context(), m.disk))
	if got.Items != want.Items || got.Bytes != want.Bytes {
		m.require(false, &post{url: "the queue"}, fmt.Sprintf("it counts %+v, but holds %+v", got, want))
	}
	if m.t.Failed() {
		m.t.FailNow()
	}
}

func (m *model) checkContent(p *post) {
	var shown []string
	for _, v := range must(held.Show(m.t.Context(), m.disk, p.item.ID)).Versions {
		shown = append(shown, v.Text)
	}
	for _, text := range p.versions {
		m.require(slices.Contains(shown, text), p, fmt.Sprintf("the version %q is lost", text))
	}
}

func isThrownAway(p *post) bool { return !isOpen(p) && p.item.State != held.Released }

// checkLeft checks that an item had a reason to leave the queue.
func (m *model) checkLeft(p *post) {
	m.reached[string(p.item.State)]++
	switch p.item.State {
	case held.Released:
		m.require(p.mayRelease || !p.hasRule, p, "nobody released it")
		if p.onServer != nil {
			m.require(m.isVisible(p), p, "it is released, but still removed")
			m.reached["restored"]++
			return
		}
		for version, text := range p.versions {
			m.require(p.hasArrived(version), p, fmt.Sprintf("it is released, but the server lacks %q", text))
		}
	case held.Discarded:
		m.require(p.mayDiscard || p.parent != nil && isThrownAway(p.parent), p, "nobody discarded it")
	case held.Deleted:
		m.require(p.mayDelete, p, "its author did not delete it")
	case held.Expired:
		m.require(m.clock.Now().Sub(p.item.Time) >= maxAge, p, "it expired early")
	default:
		m.require(false, p, "it left the queue in a way that the test does not expect")
	}
}

func (m *model) isVisible(p *post) bool {
	m.world.Lock()
	defer m.world.Unlock()
	return p.onServer.Visible()
}

// finish lets a healthy gate work until all is quiet, and then until all has expired.
func (m *model) finish() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.answers = nil
	workFor := func(rounds int, pause time.Duration) {
		for range rounds {
			m.clock.Advance(pause)
			m.work()
			m.check()
		}
	}

	workFor(6, 10*time.Minute)
	for _, p := range m.posts {
		m.require(p.item.State != held.Releasing, p, "its release never ends")
	}
	workFor(2, maxAge)
	for _, p := range m.posts {
		m.require(!isOpen(p), p, "it never expires")
		if m.clock.Now().Sub(p.item.Settled) < 30*maxAge { // after that, the gate forgets it
			m.require(m.stored(p).State == p.item.State, p, "it changed after it had left the queue")
		}
		if p.onServer != nil {
			m.require(m.isVisible(p) == (p.item.State == held.Released), p, "only a released post should be on show")
		}
	}
	m.reached["finished"]++
}

// The random histories have found this one.
func TestAReplyThatIsBeingReleasedIsDiscardedWithItsPost(t *testing.T) {
	m := newModel(t, 0, map[string]int{})
	m.mu.Lock()
	defer m.mu.Unlock()
	run := func(step func()) {
		m.clock.Advance(2 * time.Second)
		step()
		m.check()
	}
	run(m.deliver)
	run(m.reply)
	parent, reply := m.posts[0], m.posts[1]
	run(func() { m.releasePost(parent) })
	m.clock.Advance(time.Minute)
	run(func() { m.releasePost(reply) })

	// With the clock set back, only the post's release is due. It fails, and the post is discarded.
	m.answers = []int{http.StatusServiceUnavailable}
	m.clock.Advance(-time.Minute)
	run(m.work)
	run(func() { parent.mayDiscard = m.command(held.Discard, parent) })
	m.clock.Advance(time.Hour)
	run(m.work)
	if !parent.mayDiscard || reply.item.State != held.Discarded {
		t.Errorf("the post is %s, and the reply is %s", parent.item.State, reply.item.State)
	}
}

func TestModeratorsWhoReleaseAtOnceSendEachItemOnce(t *testing.T) {
	const items, moderators = 10, 4
	arrivals := make(chan string, items*moderators)
	r := newRig(t, func(_, text string) int {
		arrivals <- text
		return http.StatusOK
	})
	ctx, stop := context.WithCancel(t.Context())
	var worker, people sync.WaitGroup
	worker.Go(func() { r.parts.Held.Run(ctx) })
	defer worker.Wait()
	defer stop()

	var ids []string
	for i := range items {
		a := newArrival(newEvent(fmt.Sprint("https://a.test/post/", i), "https://a.test/u/eve", fmt.Sprint("post ", i)), "/inbox")
		a.Rules = []string{"spam"}
		must(r.offer(a))
		ids = append(ids, a.Item())
		for range moderators {
			// All but the first are refused.
			people.Go(func() {
				_, _ = r.parts.Held.Apply(ctx, held.Command{Verb: held.Release, IDs: []string{a.Item()}, By: "kim"})
			})
		}
	}
	people.Wait()
	for _, id := range ids {
		if item := must(held.Await(ctx, ctx, r.disk, id, nil)); item.State != held.Released {
			t.Errorf("%s is %s: %s", id, item.State, item.Note)
		}
	}
	if len(arrivals) != items {
		t.Errorf("the server got %d deliveries of %d items", len(arrivals), items)
	}
}
