package config

import (
	"errors"
	"slices"
	"strings"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/backend/drivers"
	"fedigate/internal/base/span"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/match/action"
)

// abilities checks rules against what the configured services can do.
type abilities struct {
	*Settings
	// drivers holds the drivers that may serve the backend. It is empty if its software is not known.
	drivers []backend.Driver
	// checkOCR returns why the text in pictures cannot be read, or nil.
	checkOCR func() error
}

// whyNot returns nil if any of the drivers may do one of ops.
func (a abilities) whyNot(ops ...backend.Op) (err error) {
	for _, d := range a.drivers {
		if err = drivers.Allowed(d, ops, a.AllowIrreversible); err == nil {
			break
		}
	}
	return err
}

// checkAction reports an action of a rule that this setup cannot take, or can take only in part.
func (a abilities) checkAction(r action.Request, at *tomldoc.Node) {
	ops := backend.For(r)
	switch {
	case r.Name == action.Notify:
		a.checkNotify(r, at)
	case r.Spec().OnFediseer && a.Fediseer.APIKey == "":
		at.Errorf("%q needs fediseer.api_key", r.Name)
	case r.Name == action.Strike && !r.GateOnly:
		a.checkLadder(at)
	case r.GateOnly && r.RemoveAll:
		at.Warnf("ban.remove_all removes nothing with ban.backend = false")
	case len(ops) == 0:
	case a.Backend == nil && !r.Spec().WorksWithoutBackend:
		at.Errorf("%q needs a [backend]", r.Name)
	case a.Backend == nil && r.RemoveAll:
		at.Warnf("ban.remove_all removes nothing without a [backend]")
	case a.lacksRole(ops[0]):
		at.Errorf("cannot %q: %s does that through a role; make one that may not post public notes, "+
			"and set backend.silence_role to its id", r.Name, a.drivers[0].Name)
	case a.cannotLift(ops[0], r.Duration) && r.Spec().WorksWithoutBackend:
		at.Warnf("%q will work at the gate only, and not on your own users: %s cannot lift it after %s without loss",
			r.Name, a.drivers[0].Name, span.Format(r.Duration))
	default:
		a.checkOps(r, ops, at)
		a.checkLimitedRemoval(r, at)
		hides := slices.ContainsFunc(a.drivers, func(d backend.Driver) bool { return d.Can[backend.Ban].Hides })
		err := a.whyNot(backend.Remove)
		if r.RemoveAll && !hides && err != nil {
			at.Errorf("cannot ban with remove_all: %v", err)
		}
	}
}

// lacksRole reports whether every driver needs a role for op, and none is configured.
func (a abilities) lacksRole(op backend.Op) bool {
	return a.Backend != nil && a.Backend.SilenceRole == "" && len(a.drivers) > 0 &&
		!slices.ContainsFunc(a.drivers, func(d backend.Driver) bool { return !d.Can[op].NeedsRole })
}

// cannotLift reports whether a penalty has a duration, and no driver could undo it when that ends.
func (a abilities) cannotLift(op backend.Op, term time.Duration) bool {
	return term > 0 && len(a.drivers) > 0 &&
		!slices.ContainsFunc(a.drivers, func(d backend.Driver) bool { return d.Can[op].CanLift(term, false) })
}

// checkLimitedRemoval warns about a removal that will fail for the items that could not be restored.
func (a abilities) checkLimitedRemoval(r action.Request, at *tomldoc.Node) {
	if a.AllowIrreversible || len(a.drivers) != 1 || r.Name != action.Remove && !r.RemoveAll {
		return
	}
	if can := a.drivers[0].Can[backend.Remove]; can.Limited {
		at.Warnf("without backend.allow_irreversible = true, this removes only what %s can restore (%s)", a.drivers[0].Name, can.Caveat)
	}
}

// checkLadder warns if the backend cannot do the bans that strikes lead to.
func (a abilities) checkLadder(at *tomldoc.Node) {
	err := a.whyNot(backend.Ban)
	if err != nil && len(a.Strikes.Ladder) > 0 {
		at.Warnf("the ladder of strikes will ban at the gate only: %v", err)
		return
	}
	i := slices.IndexFunc(a.Strikes.Ladder, func(r Rung) bool { return a.cannotLift(backend.Ban, r.Ban) })
	if i >= 0 {
		at.Warnf("the ladder's ban of %s will work at the gate only, and not on your own users: %s cannot lift it without loss",
			span.Format(a.Strikes.Ladder[i].Ban), a.drivers[0].Name)
	}
}

// checkOps reports an action for which the backend has none of the operations.
func (a abilities) checkOps(r action.Request, ops []backend.Op, at *tomldoc.Node) {
	err := a.whyNot(ops...)
	switch {
	case err == nil, r.Name == action.Note:
	case !r.Spec().WorksWithoutBackend:
		at.Errorf("cannot %q: %v", r.Name, err)
	case errors.Is(err, drivers.ErrIrreversible):
		at.Errorf("cannot %q: %v; or set %[1]s.backend = false to keep it to the gate", r.Name, err)
	default:
		at.Warnf("%q will work at the gate only: %v", r.Name, err)
	}
}

// checkField warns about a test of a field that this setup can never know.
func (a abilities) checkField(name string, at *tomldoc.Node) {
	if classifier, ok := strings.CutPrefix(name, "classifier."); ok {
		a.checkClassifier(classifier, at)
	}
	if name == "image.text" && a.checkOCR() != nil {
		at.Warnf("image.text cannot be read: %v", a.checkOCR())
	}

	op := backend.Op(name)
	needsOwnOp := op == backend.Followed || op == backend.Karma
	needBackend := []string{
		"first", "reporter.staff", "author.staff", "author.banned", "author.silenced", "instance.blocked", "instance.silenced",
	}
	if !needsOwnOp && !slices.Contains(needBackend, name) {
		return
	}
	if a.Backend == nil {
		at.Warnf("%s is never known without a [backend], so this test can never be true", name)
		return
	}
	err := a.whyNot(op)
	if needsOwnOp && err != nil {
		at.Warnf("%s is never known, so this test can never be true: %v", name, err)
	}
}

// checkBackend reports what is wrong with the [backend] table, and with lists that need it.
func (a abilities) checkBackend(table *tomldoc.Node, lists declaredLists) {
	canLogIn := slices.ContainsFunc(a.drivers, func(d backend.Driver) bool { return d.Password })
	password := table.Get("password")
	if password != nil && len(a.drivers) > 0 && !canLogIn {
		password.Errorf(`%s takes no password through its API: give a "token"`, a.drivers[0].Name)
	}
	for _, d := range lists {
		err := a.whyNot(backend.BlockHost)
		if d.sync && a.Backend == nil {
			d.node.Get("sync").Errorf("needs a [backend]")
		} else if d.sync && err != nil {
			d.node.Get("sync").Errorf("%v", err)
		}
	}
}
