package held

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/identity"
	"fedigate/internal/web/api"
)

const (
	// maxRecipients bounds the people whom one release writes to, and maxMessages all that it sends them.
	maxRecipients, maxMessages = 50, 200
	// A release waits for a rate limit up to maxWaits times in a row, each for up to longestWait.
	// It waits for usualWait if the server does not say how long.
	maxWaits               = 30
	usualWait, longestWait = 20 * time.Second, 2 * time.Minute
)

// errWaiting means that a release goes on by itself at the entry's NotBefore.
var errWaiting = errors.New("it waits for your server's limit on messages")

// addressee is a local account, as a post names it, with the latest version that does so.
type addressee struct {
	name     string
	post     *inspect.Event
	received time.Time
}

// addressees lists whom the wanted posts mention or address on the gate's own server.
// It stops once there are more than maxRecipients.
func (p *Planner) addressees(parcels []parcel, wanted func(*inspect.Event) bool) (all []addressee) {
	for _, c := range parcels {
		for i := range c.Events {
			ev := &c.Events[i]
			if !wanted(ev) || ev.Unread {
				continue
			}
			for _, name := range ev.Content.Mentions {
				if !p.isLocal(name) || len(all) > maxRecipients {
					continue
				}
				next := addressee{name, ev, c.Time}
				known := slices.IndexFunc(all, func(to addressee) bool { return to.name == name && to.post.ID == ev.ID })
				if known < 0 {
					all = append(all, next)
				} else if old := all[known]; c.Time.After(old.received) || ev.Proof > old.post.Proof {
					all[known] = next
				}
			}
		}
	}
	return all
}

// isLocal takes an actor's id, or the "@name@host" of a mention that has none.
func (p *Planner) isLocal(name string) bool {
	host := domain.Of(name)
	if host == "" {
		host = domain.Normal(name[strings.LastIndexByte(name, '@')+1:])
	}
	return slices.Contains(p.hosts, host)
}

func isMessage(ev *inspect.Event) bool { return ev.Kind == inspect.KindMessage }

// recipients returns whom a held private message is for, or a refusal if the gate cannot write to them.
func (p *Planner) recipients(parcels []parcel) ([]addressee, error) {
	all := p.addressees(parcels, isMessage)
	if len(all) == 0 {
		return nil, refusef("it is no private message to one of your users")
	}
	if len(all) > maxRecipients {
		return nil, refusef("the gate writes to at most %d recipients", maxRecipients)
	}
	return all, p.can(backend.Message, "send its text to the recipient")
}

// message has the gate's account send a private message's text to its recipients.
func (a *attempt) message(ctx context.Context) error {
	all, err := a.plan.recipients(a.parcels)
	if err != nil {
		return err
	}
	if a.plan.server == nil {
		return a.undetected
	}
	// The gate's account would get round a block, which is a person's decision.
	if a.rejected && (!a.e.Asked || !a.e.Rejected) {
		a.e.Rejected = a.e.Rejected || a.e.Asked
		return refusef("its recipient or your server may have blocked the sender: " +
			"release it once more to have the gate's account send its text all the same")
	}
	reached, err := a.write(ctx, all)
	if err != nil {
		return err
	}
	if len(reached) == 0 {
		return refusef("none of its recipients has an active account")
	}
	a.note("the gate's account sent its text to %s", strings.Join(reached, ", "))
	for _, p := range a.parcels {
		if slices.ContainsFunc(p.Events, func(ev inspect.Event) bool { return !isMessage(&ev) }) {
			a.unconfirmed = true
			a.note("what came with the message was not delivered")
		}
	}
	return nil
}

// unnotified lists the local accounts that are mentioned, and that a fetch does not notify.
func (a *attempt) unnotified() []addressee {
	return a.plan.addressees(a.parcels, func(ev *inspect.Event) bool {
		return isPost(ev.Kind) && !isPrivate(ev) && !a.plan.inbox.fetchNotifies(ev.Content.Published, a.src.Now())
	})
}

// tellMentioned writes to those whom a fetched post mentions, if the server has not notified them.
func (a *attempt) tellMentioned(ctx context.Context) error {
	if a.plan.server == nil {
		return a.undetected
	}
	all := a.unnotified()
	if len(all) > maxRecipients {
		a.unconfirmed = true
		a.note("nobody was notified, as it mentions more than %d of your users", maxRecipients)
		return nil
	}
	reached, err := a.write(ctx, all)
	if len(reached) > 0 {
		a.note("a fetch notifies nobody, so the gate's account wrote to %s", strings.Join(reached, ", "))
	}
	if isRefusal(err) { // the post is there, and another try would change nothing
		a.unconfirmed = true
		a.note("%v", err)
		return nil
	}
	if err != nil {
		return fmt.Errorf("the server has the post, but not everyone whom it mentions has been told: %w", err)
	}
	return nil
}

// outgoing is the messages for one account.
type outgoing struct {
	to    backend.Account
	post  string
	parts []string
}

// write sends each addressee its letter, and returns the names of those who have all of theirs.
// A recipient who is refused does not hold up the others.
func (a *attempt) write(ctx context.Context, all []addressee) (reached []string, err error) {
	letters, err := a.compose(ctx, all)
	if err != nil {
		return nil, err
	}
	var refused []string
	for _, l := range letters {
		if err := a.send(ctx, l); isRefusal(err) {
			refused = append(refused, err.Error())
		} else if err != nil {
			return nil, err
		} else if !slices.Contains(reached, l.to.Handle) {
			reached = append(reached, l.to.Handle)
		}
	}
	if len(refused) > 0 {
		return reached, refusal(strings.Join(refused, "; "))
	}
	return reached, nil
}

// compose finds the accounts and writes all letters, so that nothing is sent of what is too long.
func (a *attempt) compose(ctx context.Context, all []addressee) (letters []outgoing, err error) {
	server, room := a.plan.server, maxMessages
	for _, to := range all {
		person, err := server.Person(ctx, to.name)
		if errors.Is(err, backend.ErrUnknown) || err == nil && (!person.Local || person.Banned) {
			a.note("%.100s is no active account here", to.name)
			continue
		}
		if err != nil {
			return nil, a.pause(fmt.Errorf("cannot look up %.100s: %w", to.name, err))
		}
		if slices.ContainsFunc(letters, func(l outgoing) bool { return l.to.ID == person.ID && l.post == to.post.ID }) {
			continue
		}
		l := letter{post: to.post, sender: a.sender(ctx, to.post), received: to.received}
		parts := l.parts(server.Markup, server.MaxText-length("@"+person.Handle+" "), room)
		if parts == nil {
			return nil, refusef("its text does not fit into %d messages", maxMessages)
		}
		letters, room = append(letters, outgoing{person.Account, to.post.ID, parts}), room-len(parts)
	}
	return letters, nil
}

// sender names a post's author. The name is stored, so that a later try splits the text in the same places.
func (a *attempt) sender(ctx context.Context, post *inspect.Event) string {
	if post.Author != a.e.Author {
		return senderName(post, identity.Account{})
	}
	if a.e.Sender == "" {
		account, _ := a.src.Identities.Identify(ctx, post.Author) // without a handle, the id has to do
		a.e.Sender = senderName(post, account)
	}
	return a.e.Sender
}

// send sends those parts of a letter that no earlier try has, and writes each down at once.
func (a *attempt) send(ctx context.Context, l outgoing) error {
	for _, text := range l.parts {
		key := digest(a.e.ID, l.to.ID, l.post, text)
		if slices.Contains(a.e.Told, key) {
			continue
		}
		receipt, err := a.plan.server.Do(ctx, backend.Call{Op: backend.Message, Account: l.to, Text: text, Key: key})
		failure := api.AsFailure(err)
		switch {
		case failure != nil && failure.MayHaveWorked():
			a.e.Doubt = true
			return fmt.Errorf("a message to %s may have arrived (%w): release it again to send that one and the rest", l.to.Handle, err)
		case errors.Is(err, backend.ErrUnknown), failure != nil && failure.Trouble == api.Refused:
			return refusef("the server refused the gate's message to %s: %v", l.to.Handle, err)
		case err != nil:
			return a.pause(fmt.Errorf("cannot write to %s: %w", l.to.Handle, err))
		case len(receipt.IDs) == 0 || receipt.IDs[0] == "":
			a.e.Readable = true
			a.note("the server did not give the id of a message, so the content stays readable")
		}
		a.e.Told, a.e.Waits = append(a.e.Told, key), 0
		if err := a.checkpoint(ctx); err != nil {
			return err
		}
	}
	return nil
}

// pause turns a rate limit that ends soon into errWaiting. PieFed takes three messages a minute.
func (a *attempt) pause(err error) error {
	f := api.AsFailure(err)
	if f == nil || f.Trouble != api.Throttled && f.Trouble != api.Rationed || f.RetryAfter > longestWait || a.e.Waits >= maxWaits {
		return fmt.Errorf("%w; release it again to send what is left", err)
	}
	wait := usualWait
	if f.RetryAfter > 0 {
		wait = f.RetryAfter
	}
	a.e.Waits, a.e.NotBefore = a.e.Waits+1, a.src.Now().Add(wait)
	return errWaiting
}
