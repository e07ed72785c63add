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
	// A release waits for a rate limit up to maxWaits times in a row, each for up to maxWait.
	// It waits for defaultWait if the server does not say how long.
	maxWaits             = 30
	defaultWait, maxWait = 20 * time.Second, 2 * time.Minute
)

// errWaiting means that a release waits for a rate limit, and goes on by itself at the entry's NotBefore.
var errWaiting = errors.New("it waits for your server's limit on messages")

// recipient is a local account that a post mentions, with the latest version of the post that mentions it.
type recipient struct {
	name     string
	post     *inspect.Event
	received time.Time
}

// localRecipients lists the accounts on our server that the wanted posts mention or address.
// It stops once there are more than maxRecipients.
func (p *Planner) localRecipients(deliveries []delivery, isWanted func(*inspect.Event) bool) (all []recipient) {
	for _, d := range deliveries {
		for i := range d.Events {
			ev := &d.Events[i]
			if !isWanted(ev) || ev.Unread {
				continue
			}
			for _, name := range ev.Content.Mentions {
				if p.isLocal(name) && len(all) <= maxRecipients {
					all = addRecipient(all, recipient{name: name, post: ev, received: d.Time})
				}
			}
		}
	}
	return all
}

// addRecipient keeps one recipient for each account and post: the later or the better proven one.
func addRecipient(all []recipient, next recipient) []recipient {
	i := slices.IndexFunc(all, func(old recipient) bool { return old.name == next.name && old.post.ID == next.post.ID })
	if i < 0 {
		return append(all, next)
	}
	if next.received.After(all[i].received) || next.post.Proof > all[i].post.Proof {
		all[i] = next
	}
	return all
}

// isLocal reports whether a mention is of an account on our server. name is an actor's id, or the "@name@host"
// of a mention that has no id.
func (p *Planner) isLocal(name string) bool {
	host := domain.Of(name)
	if host == "" {
		host = domain.Normal(name[strings.LastIndexByte(name, '@')+1:])
	}
	return slices.Contains(p.hosts, host)
}

func isMessage(ev *inspect.Event) bool { return ev.Kind == inspect.KindMessage }

// messageRecipients returns the recipients of a held private message, or a refusal if the gate cannot write to them.
func (p *Planner) messageRecipients(deliveries []delivery) ([]recipient, error) {
	all := p.localRecipients(deliveries, isMessage)
	if len(all) == 0 {
		return nil, refusef("it is no private message to one of your users")
	}
	if len(all) > maxRecipients {
		return nil, refusef("the gate writes to at most %d recipients", maxRecipients)
	}
	return all, p.checkSupported(backend.Message, "send its text to the recipient")
}

// sendAsMessage has the gate's account send a private message's text to its recipients.
func (a *attempt) sendAsMessage(ctx context.Context) error {
	all, err := a.plan.messageRecipients(a.deliveries)
	if err != nil {
		return err
	}
	if a.plan.server == nil {
		return a.detectErr
	}
	// A message from the gate's account would get round a block, so a person has to ask for it twice.
	if a.wasRejected && (!a.entry.Asked || !a.entry.Rejected) {
		a.entry.Rejected = a.entry.Rejected || a.entry.Asked
		return refusef("its recipient or your server may have blocked the sender: " +
			"release it once more to have the gate's account send its text all the same")
	}
	reached, err := a.sendMessages(ctx, all)
	if err != nil {
		return err
	}
	if len(reached) == 0 {
		return refusef("none of its recipients has an active account")
	}
	a.note("the gate's account sent its text to %s", strings.Join(reached, ", "))
	for _, d := range a.deliveries {
		if slices.ContainsFunc(d.Events, func(ev inspect.Event) bool { return !isMessage(&ev) }) {
			a.isUnconfirmed = true
			a.note("what came with the message was not delivered")
		}
	}
	return nil
}

// unnotified lists the local accounts that are mentioned, and that a fetch does not notify.
func (a *attempt) unnotified() []recipient {
	return a.plan.localRecipients(a.deliveries, func(ev *inspect.Event) bool {
		return isPost(ev.Kind) && !isPrivate(ev) && !fetchNotifies(a.plan.inbox, ev.Content.Published, a.src.Now())
	})
}

// notifyMentioned writes to the users whom a fetched post mentions, if the server has not notified them.
func (a *attempt) notifyMentioned(ctx context.Context) error {
	if a.plan.server == nil {
		return a.detectErr
	}
	all := a.unnotified()
	if len(all) > maxRecipients {
		a.isUnconfirmed = true
		a.note("nobody was notified, as it mentions more than %d of your users", maxRecipients)
		return nil
	}
	reached, err := a.sendMessages(ctx, all)
	if len(reached) > 0 {
		a.note("a fetch notifies nobody, so the gate's account wrote to %s", strings.Join(reached, ", "))
	}
	if isRefusal(err) { // the post is there, and another try would change nothing
		a.isUnconfirmed = true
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

// sendMessages sends each recipient its messages, and returns the names of those who got all of theirs.
// If the server refuses one recipient, the others still get theirs.
func (a *attempt) sendMessages(ctx context.Context, all []recipient) (reached []string, err error) {
	messages, err := a.compose(ctx, all)
	if err != nil {
		return nil, err
	}
	var refused []string
	for _, m := range messages {
		err := a.send(ctx, m)
		switch {
		case isRefusal(err):
			refused = append(refused, err.Error())
		case err != nil:
			return nil, err
		case !slices.Contains(reached, m.to.Handle):
			reached = append(reached, m.to.Handle)
		}
	}
	if len(refused) > 0 {
		return reached, refusal(strings.Join(refused, "; "))
	}
	return reached, nil
}

// compose looks the accounts up and prepares all messages first, so that nothing is sent of a text that is too long.
func (a *attempt) compose(ctx context.Context, all []recipient) (messages []outgoing, err error) {
	server, messagesLeft := a.plan.server, maxMessages
	for _, to := range all {
		person, err := server.Person(ctx, to.name)
		if errors.Is(err, backend.ErrUnknown) || err == nil && (!person.Local || person.Banned) {
			a.note("%.100s is no active account here", to.name)
			continue
		}
		if err != nil {
			return nil, a.waitIfLimited(fmt.Errorf("cannot look up %.100s: %w", to.name, err))
		}
		if slices.ContainsFunc(messages, func(l outgoing) bool { return l.to.ID == person.ID && l.post == to.post.ID }) {
			continue
		}
		l := messageText{post: to.post, sender: a.senderName(ctx, to.post), received: to.received}
		parts := l.parts(server.Markup, server.MaxText-countedLength("@"+person.Handle+" "), messagesLeft)
		if parts == nil {
			return nil, refusef("its text does not fit into %d messages", maxMessages)
		}
		messages = append(messages, outgoing{to: person.Account, post: to.post.ID, parts: parts})
		messagesLeft -= len(parts)
	}
	return messages, nil
}

// senderName names a post's author. The name is stored, so that a later try splits the text in the same places.
func (a *attempt) senderName(ctx context.Context, post *inspect.Event) string {
	if post.Author != a.entry.Author {
		return senderName(post, identity.Account{})
	}
	if a.entry.Sender == "" {
		account, _ := a.src.Identities.Identify(ctx, post.Author) // without a handle, the id has to do
		a.entry.Sender = senderName(post, account)
	}
	return a.entry.Sender
}

// send sends the parts that no earlier try has sent, and records each one at once.
func (a *attempt) send(ctx context.Context, l outgoing) error {
	for _, text := range l.parts {
		key := digest(a.entry.ID, l.to.ID, l.post, text)
		if slices.Contains(a.entry.Messaged, key) {
			continue
		}
		receipt, err := a.plan.server.Do(ctx, backend.Call{Op: backend.Message, Account: l.to, Text: text, Key: key})
		failure := api.AsFailure(err)
		switch {
		case failure != nil && failure.MayHaveWorked():
			a.entry.MayHaveArrived = true
			return fmt.Errorf("a message to %s may have arrived (%w): release it again to send that one and the rest", l.to.Handle, err)
		case errors.Is(err, backend.ErrUnknown), failure != nil && failure.Kind == api.Refused:
			return refusef("the server refused the gate's message to %s: %v", l.to.Handle, err)
		case err != nil:
			return a.waitIfLimited(fmt.Errorf("cannot write to %s: %w", l.to.Handle, err))
		case len(receipt.IDs) == 0 || receipt.IDs[0] == "":
			a.entry.KeepContent = true
			a.note("the server did not give the id of a message, so the content stays readable")
		}
		a.entry.Messaged = append(a.entry.Messaged, key)
		a.entry.Waits = 0
		if err := a.checkpoint(ctx); err != nil {
			return err
		}
	}
	return nil
}

// waitIfLimited turns a rate limit that ends soon into errWaiting. PieFed takes three messages a minute.
func (a *attempt) waitIfLimited(err error) error {
	f := api.AsFailure(err)
	isRateLimit := f != nil && (f.Kind == api.Throttled || f.Kind == api.RouteThrottled)
	if !isRateLimit || f.RetryAfter > maxWait || a.entry.Waits >= maxWaits {
		return fmt.Errorf("%w; release it again to send what is left", err)
	}
	wait := defaultWait
	if f.RetryAfter > 0 {
		wait = f.RetryAfter
	}
	a.entry.Waits++
	a.entry.NotBefore = a.src.Now().Add(wait)
	return errWaiting
}
