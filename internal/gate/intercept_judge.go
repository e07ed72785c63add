package gate

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"fedigate/inspect"
	"fedigate/internal/backend/writes"
	"fedigate/internal/base/clip"
	"fedigate/internal/base/identity"
	"fedigate/internal/match/action"
	"fedigate/internal/match/gatefacts"
	"fedigate/internal/match/history"
	"fedigate/internal/moderation/held"
	"fedigate/internal/moderation/watch"
	"fedigate/policy"
)

// writeFinding is the judgement of a write.
type writeFinding struct {
	Finding
	// earlier is the item of the review queue that had the same content from the same author, if there is one.
	earlier *held.Ref
}

// judgeWrite runs the rules on a write. An error means that its text exceeds the limits of inspection.
func (g *Gate) judgeWrite(ctx context.Context, w *write) (*writeFinding, error) {
	ev, err := g.eventOfWrite(w)
	if err != nil {
		return nil, err
	}
	f := &writeFinding{Finding: Finding{Event: ev}}
	if ev.Author != "" {
		f.label = identity.Of(ev.Author).Named(identity.Handle{Name: w.caller.Name, Domain: ev.Host}, true).Label()
	}

	j := newJudge(g.JudgeDeps, w.cfg, g.factsForWrite(w, ev))
	if w.cfg.Policy.Judges(ev.Kind) {
		refs, err := held.RefsOf(ctx, g.Near, ev)
		j.logQueueError(err)
		if len(refs) > 0 {
			f.earlier = &refs[len(refs)-1]
			j.facts = withoutCounts(j.facts) // it was counted when it was held
		}
	}

	f.Decision = withoutDoubtfulRules(g.evaluateWrite(ctx, j, w, ev), w.UnknownFields(w.caller))
	f.rulesVerdict = f.Verdict
	if f.Verdict == policy.Hold && f.wasReleased() {
		f.Decision = f.Spare("it was released as " + f.earlier.ID)
	}
	j.reviewIfHeld(ctx, &f.Finding)
	return f, nil
}

func (f *writeFinding) wasReleased() bool {
	return f.earlier != nil && f.earlier.State == held.Released
}

// evaluateWrite runs the rules, with the uploaded pictures in place. The Decision quotes none of those.
func (g *Gate) evaluateWrite(ctx context.Context, j *judge, w *write, ev *inspect.Event) policy.Decision {
	// Sending the same text again makes a second post, so history must not take it for a copy of the first.
	judged := *ev
	judged.ID = fmt.Sprint(ev.ID, "/", g.Now().UnixNano())
	judged.Content.Images = slices.Clone(ev.Content.Images)
	uploads := judged.Content.Images[len(judged.Content.Images)-len(w.Pictures):]
	for i, picture := range w.Pictures {
		uploads[i].URL = picture
	}

	d := w.cfg.Policy.Evaluate(ctx, &judged, g.Now(), j.facts)
	if d.Late && len(w.Pictures) > 0 {
		g.keepMemoryUntilDecoded(w, j.facts.Gate.Pictures)
	}

	// An upload is no post yet. So a rule counts only if it would not fire on an empty upload too.
	if w.call.IsUpload() && len(d.Fired) > 0 {
		judged.Content = inspect.Content{Visibility: ev.Content.Visibility, Published: ev.Content.Published}
		anyway := w.cfg.Policy.Evaluate(ctx, &judged, g.Now(), j.facts)
		if !d.Verdict.Stronger(anyway.Verdict) && !d.Observed.Stronger(anyway.Observed) {
			return policy.Decision{Verdict: policy.Forward, Observed: policy.Forward}
		}
	}

	for _, step := range d.Steps {
		for i := range step.Checks {
			if c := &step.Checks[i]; strings.Contains(c.Value+c.Match, writes.PicturePrefix) {
				c.Value, c.Match = "an uploaded picture", ""
			}
		}
	}
	return d
}

// keepMemoryUntilDecoded goes on counting the memory of pictures whose decoding has outlasted the budget.
func (g *Gate) keepMemoryUntilDecoded(w *write, cache gatefacts.Pictures) {
	pictures, release := w.TakePictures()
	go func() {
		defer release()
		for _, picture := range pictures {
			_, _ = cache.Print(g.background.ctx, picture, false)
		}
	}()
}

// eventOfWrite returns a write as the rules see it. Its last Images stand for the uploaded pictures.
func (g *Gate) eventOfWrite(w *write) (*inspect.Event, error) {
	host := w.cfg.Server.Hosts[0]
	entry := w.Entry(w.caller, host)
	kind, author := entry.Kind, entry.Author.URL
	entry.Published, entry.Author.IP = g.Now(), w.request.Client
	if w.IsEdit() {
		entry.Edited = entry.Published
	}
	if author == "" {
		entry.Author.URL = "https://" + host + "/" // the parser needs an author
	}
	if kind == inspect.KindSignup {
		entry.Author.Created = entry.Published
	} else {
		entry.Kind = inspect.KindPost // of a profile or a community, too, only what the request brings is content
	}

	ev, err := watch.EventOf(&entry, w.cfg.Server.Owns)
	if err != nil {
		return nil, err
	}
	ev.Kind, ev.Stored, ev.Local, ev.Carrier.Verified = kind, false, true, true
	ev.ID = "unsent:" + w.Digest(author)
	ev.Content.Alt = append(ev.Content.Alt, w.AltTexts()...)

	role := inspect.RoleMedia
	switch kind {
	case inspect.KindProfile:
		ev.Types[1], ev.Content.Visibility, role = "Person", "", inspect.RoleProfile
	case inspect.KindCommunity:
		ev.Types[1], ev.Content.Visibility, role = "Group", "", inspect.RoleProfile
	case inspect.KindSignup:
		ev.ID += ":" + clip.Start(entry.Author.Name, 100)
	case inspect.KindPost:
		if entry.Title != "" {
			ev.Types[1] = "Page"
		}
	default:
	}
	for i := range w.Attachments() + len(w.Pictures) {
		ev.Content.Images = append(ev.Content.Images, inspect.Image{URL: fmt.Sprint("upload:", i+1), Role: role})
	}

	// Anyone can sign up under the name of an existing user. So a sign-up has no author whom an action could hit.
	if author == "" {
		ev.Author, ev.Carrier.ID, ev.Proof = "", "", inspect.Unproven
		if kind == inspect.KindSignup && ev.Profile != nil {
			ev.Profile.ID = ""
		} else {
			ev.Profile = nil
		}
	}
	return ev, nil
}

// factsForWrite returns the facts for a write. Only new content by a named account counts toward a flood.
func (g *Gate) factsForWrite(w *write, ev *inspect.Event) policy.Facts {
	facts := g.Facts.All(w.cfg)
	facts.Origin = nil // there is nothing yet that could be fetched
	switch {
	case ev.Author == "" || w.call.IsUpload():
		return withoutCounts(facts)
	case ev.Edited && isPost(ev): // the request does not tell which of the counted posts it changes
		facts.Gate.History = nil
	case w.cfg.Watches():
		facts.Gate.History = writeHistory{facts.Gate.History}
	}
	return facts
}

// writeHistory counts writes in series of their own. The watcher counts each post when the server lists it, under
// an id that was not known before. In the same series, the post would count twice.
type writeHistory struct{ gatefacts.History }

// Record returns the earlier writes, together with the items from other servers that are in the usual series.
func (h writeHistory) Record(ctx context.Context, e *history.Entry, usual []history.Series) ([]history.Window, error) {
	all := slices.Concat(usual, usual)
	for i := range usual {
		all[i].Key ^= history.Sum("writes")
		all[len(usual)+i].Add = false
	}
	windows, err := h.History.Record(ctx, e, all)
	if err != nil {
		return nil, err
	}

	own, others := windows[:len(usual)], windows[len(usual):]
	for i := range own {
		remote := slices.DeleteFunc(slices.Clone(others[i].Entries), func(old *history.Entry) bool { return old.Host == e.Host })
		if len(remote) > 0 {
			own[i].Entries = append(remote, own[i].Entries...)
			slices.SortStableFunc(own[i].Entries, func(a, b *history.Entry) int { return a.At.Compare(b.At) })
		}
	}
	return own, nil
}

// withoutDoubtfulRules takes back each rule that tested a field which only the published item has, or whose exception
// needs a fact that was late. Such a field reads as empty here, so `unless.community` would exempt nobody.
func withoutDoubtfulRules(d policy.Decision, unknownFields []string) policy.Decision {
	isDoubtful := func(c policy.Check) bool {
		isLateException := d.Late && c.Result == "unknown" && strings.HasPrefix(c.Path, "unless")
		return isLateException || slices.Contains(unknownFields, c.Field)
	}

	d.Verdict, d.Observed = policy.Forward, policy.Forward
	for i, s := range d.Steps {
		if s.Outcome == policy.Fired && slices.ContainsFunc(s.Checks, isDoubtful) {
			const note = "the request alone does not settle it"
			d.Steps[i] = policy.Step{Rule: s.Rule, Source: s.Source, Outcome: policy.Unknown, Note: note, Checks: s.Checks}
			d.Fired = slices.DeleteFunc(d.Fired, func(name string) bool { return name == s.Rule })
			d.Actions = slices.DeleteFunc(d.Actions, func(r action.Request) bool { return r.Rule == s.Rule })
			continue
		}
		for _, word := range s.Then {
			verdict := policy.Verdict(word)
			if verdict.Stronger(d.Observed) {
				d.Observed = verdict
			}
			if !s.Observe && verdict.Stronger(d.Verdict) {
				d.Verdict = verdict
			}
		}
	}
	return d
}
