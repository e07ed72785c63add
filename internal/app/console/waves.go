package console

import (
	"cmp"
	"context"
	"errors"
	"strings"

	"fedigate/internal/base/clip"
	"fedigate/internal/match/block"
	"fedigate/internal/moderation/mod"
	"fedigate/internal/moderation/recent"
)

// maxWavePosts bounds the posts on the page of a wave.
const maxWavePosts = 100

// waveCard is a wave as a list shows it.
type waveCard struct {
	recent.Wave
	Excerpt string
	// Left counts the posts that arrived, and that no clean-up has dealt with.
	Left int
	// IsGettingThrough is set if the wave deserves an alert, and still has posts to clean up.
	IsGettingThrough bool
}

func (c *Console) waveCards(ctx context.Context, waves []recent.Wave) ([]waveCard, error) {
	cards := make([]waveCard, len(waves))
	for i, wave := range waves {
		cards[i] = waveCard{Wave: wave, Excerpt: clip.Start(wave.Example().Text(), maxCardText)}
		posts, err := c.postCards(ctx, recent.Arrived(wave.Typical()))
		if err != nil {
			return nil, err
		}
		for _, post := range posts {
			if !post.IsCleanedUp {
				cards[i].Left++
			}
		}
		cards[i].IsGettingThrough = cards[i].Left > 0 && wave.NeedsAlert(c.deps.Now())
	}
	return cards, nil
}

// readWaves returns the waves in the sample, or none if the sample is off.
func (c *Console) readWaves(ctx context.Context) ([]recent.Wave, error) {
	items, err := c.sample().Items(ctx)
	if errors.Is(err, recent.ErrOff) {
		return nil, nil
	}
	return recent.Waves(items), err
}

type wavesPage struct {
	IsOff bool
	// Suspicious has the waves that look like spam, and Crowds the others.
	Suspicious, Crowds []waveCard
}

func (c *Console) showWaves(ctx context.Context, req *request) error {
	waves, err := c.readWaves(ctx)
	if err != nil {
		return err
	}
	cards, err := c.waveCards(ctx, waves[:min(len(waves), pageSize)])
	if err != nil {
		return err
	}

	page := wavesPage{IsOff: c.deps.Config().Replay.Sample == 0}
	for _, card := range cards {
		if card.Crowd == "" {
			page.Suspicious = append(page.Suspicious, card)
		} else {
			page.Crowds = append(page.Crowds, card)
		}
	}
	return c.render(ctx, req, view{name: "waves", Title: "Waves", Tab: "/waves", Data: page})
}

type wavePage struct {
	waveCard
	// Posts has the newest of the posts that arrived.
	Posts  []postCard
	Offers []blockOffer
	// BlockedBy is the name of a block that stops the wave's text, if there is one.
	BlockedBy string
}

func (c *Console) showWave(ctx context.Context, req *request) error {
	wave, err := c.sample().Wave(ctx, req.r.PathValue("id"))
	if errors.Is(err, recent.ErrNotFound) {
		return notFound("No wave of recent public posts has this in it. It may be too old, or unlike the other posts.")
	}
	if err != nil {
		return asNotFound(err)
	}
	// The oldest post leaves the sample first, so the page's forms name the wave by a newer one.
	wave.ID = wave.LastingID()
	cards, err := c.waveCards(ctx, []recent.Wave{wave})
	if err != nil {
		return err
	}

	page := wavePage{waveCard: cards[0], Offers: c.blockOffers(wave.Example(), wave.ID)}
	hit := c.deps.Blocks.Set().Find(wave.Example().Event)
	if hit != nil && hit.Kind != block.Account && hit.Kind != block.Server {
		page.BlockedBy = hit.Name()
	}
	arrived := recent.Arrived(wave.Items)
	page.Posts, err = c.postCards(ctx, arrived[:min(len(arrived), maxWavePosts)])
	if err != nil {
		return err
	}
	for i := range page.Posts {
		page.Posts[i].IsOutlier = wave.IsOutlier(page.Posts[i].Item)
		page.Posts[i].HasCheckbox = true
	}
	return c.render(ctx, req, view{name: "wave", Title: "Wave", Tab: "/waves", Data: page})
}

func (c *Console) stopWave(ctx context.Context, req *request) (notice, error) {
	return c.runCleanUp(ctx, req, mod.StopWave, req.r.PostForm["id"], confirmation{Title: "Stop this wave?", Button: "Stop it"})
}

func (c *Console) cleanUp(ctx context.Context, req *request) (notice, error) {
	return c.runCleanUp(ctx, req, mod.CleanUp, req.r.PostForm["id"], confirmation{Title: "Clean up?", Button: "Clean up"})
}

// runCleanUp carries out a command that first says what it would do, on the things with the given ids.
// q has the title and the button of the page that shows this.
func (c *Console) runCleanUp(ctx context.Context, req *request, command mod.Name, ids []string, q confirmation) (notice, error) {
	if len(ids) == 0 {
		return notice{}, errors.New("nothing was ticked")
	}
	order := mod.Order{Command: command, Target: strings.Join(ids, " "), By: req.session.Name, Confirmed: req.isConfirmed()}
	declared, _ := mod.Lookup(command)
	for _, option := range declared.Options {
		order.Set(option.Name, req.field(option.Name))
	}

	outcome, err := c.deps.RunOrder(ctx, order)
	// The button "At the gate only" is a yes too, unless the removals are final as well.
	if err == nil && outcome.Question != "" && !outcome.IsFinal && req.field(mod.OptGateOnly) != "" {
		order.Confirmed = true
		outcome, err = c.deps.RunOrder(ctx, order)
	}
	if outcome.Question != "" {
		q.Text, q.Final = outcome.Question, q.Final || outcome.IsFinal
		if outcome.GateOnly {
			q.GateOnly = mod.OptGateOnly
		}
		return notice{}, q
	}
	if err != nil {
		done := notice{Decision: outcome.Decision}
		if outcome.Summary != "" { // a part of it has worked
			done.Lines = []string{outcome.Summary}
		}
		return done, err
	}

	result, err := mod.Await(ctx, c.deps.Store, outcome.Actions, actionWait)
	n := describeResult(result.Exceptions())
	n.Text, n.IsError, n.Decision = cmp.Or(result.Caveat(), "Done."), false, outcome.Decision
	if failure := result.Err(); failure != nil {
		n.Text, n.IsError = asSentence(failure.Error()), true
	}
	n.Lines = append([]string{outcome.Summary}, n.Lines...)
	return n, err
}
