package config

import (
	"errors"
	"slices"

	"fedigate/internal/action"
	"fedigate/internal/backend"
	"fedigate/internal/backends"
	"fedigate/internal/tomldoc"
)

// abilities checks rules against what the configured services can do.
type abilities struct {
	*Settings
	// drivers holds those that may serve the backend; none if nothing is known of it.
	drivers []backend.Driver
}

// refusal returns nil if any of the drivers may do one of ops.
func (a abilities) refusal(ops ...backend.Op) (err error) {
	for _, d := range a.drivers {
		if err = backends.Allowed(d, ops, a.AllowIrreversible); err == nil {
			break
		}
	}
	return err
}

func (a abilities) checkAction(r action.Request, at *tomldoc.Node) {
	ops := backend.For(r)
	switch {
	case r.Name == action.Notify:
		a.checkNotify(r, at)
	case (r.Name == action.Censure || r.Name == action.Hesitate) && a.Fediseer.APIKey == "":
		at.Errorf("%q needs fediseer.api_key", r.Name)
	case r.Name == action.Strike && len(a.Strikes.Ladder) > 0 && a.refusal(backend.Ban) != nil:
		at.Warnf("the ladder of strikes will ban at the gate only: %v", a.refusal(backend.Ban))
	case len(ops) == 0:
	case a.Backend == nil && !backends.WorksAlone(r):
		at.Errorf("%q needs a [backend]", r.Name)
	case a.Backend == nil && r.RemoveAll:
		at.Warnf("ban.remove_all removes nothing without a [backend]")
	default:
		a.checkOps(r, ops, at)
		hides := slices.ContainsFunc(a.drivers, func(d backend.Driver) bool { return d.Can[backend.Ban].Hides })
		if err := a.refusal(backend.Remove); r.RemoveAll && !hides && err != nil {
			at.Errorf("cannot ban with remove_all: %v", err)
		}
	}
}

func (a abilities) checkOps(r action.Request, ops []backend.Op, at *tomldoc.Node) {
	switch err := a.refusal(ops...); {
	case err == nil, r.Name == action.Note:
	case !backends.WorksAlone(r):
		at.Errorf("cannot %q: %v", r.Name, err)
	case errors.Is(err, backends.ErrIrreversible):
		at.Errorf("cannot %q: %v; or set %[1]s.backend = false to keep it to the gate", r.Name, err)
	default:
		at.Warnf("%q will work at the gate only: %v", r.Name, err)
	}
}

func (a abilities) checkField(name string, at *tomldoc.Node) {
	op := backend.Op(name)
	asked := op == backend.Followed || op == backend.Karma
	if !asked && !slices.Contains([]string{"first", "reporter.staff", "author.staff", "author.banned", "author.silenced", "instance.blocked", "instance.silenced"}, name) {
		return
	}
	if a.Backend == nil {
		at.Warnf("%s is never known without a [backend], so this test can never be true", name)
	} else if err := a.refusal(op); asked && err != nil {
		at.Warnf("%s is never known, so this test can never be true: %v", name, err)
	}
}

// check reports what is wrong with the [backend] table, and with lists that need it.
func (a abilities) check(table *tomldoc.Node, lists declaredLists) {
	canLogIn := slices.ContainsFunc(a.drivers, func(d backend.Driver) bool { return d.Password })
	if password := table.Get("password"); password != nil && len(a.drivers) > 0 && !canLogIn {
		password.Errorf(`%s takes no password through its API: give a "token"`, a.drivers[0].Name)
	}
	for _, d := range lists {
		if err := a.refusal(backend.BlockHost); d.sync && a.Backend == nil {
			d.node.Get("sync").Errorf("needs a [backend]")
		} else if d.sync && err != nil {
			d.node.Get("sync").Errorf("%v", err)
		}
	}
}
