package action

import "testing"

func TestTableIsConsistent(t *testing.T) {
	all := append(Table(), moderatorActions()...)
	if len(specs()) != len(all) {
		t.Error("an action is declared twice")
	}
	for _, spec := range all {
		if spec.Reverses != "" && Lookup(spec.Reverses).Target != spec.Target {
			t.Errorf("%s has another target than %s, which it reverses", spec.Name, spec.Reverses)
		}
		if spec.Order > LastOrder {
			t.Errorf("the order of %s is above LastOrder", spec.Name)
		}
		if spec.Breaker != NeverCounted && !spec.Penalty {
			t.Errorf("the breaker counts %s, which is not a penalty", spec.Name)
		}
		if spec.BlocksDeliveries && (!spec.Lasts || !spec.WorksWithoutBackend) {
			t.Errorf("%s blocks deliveries, so it must last and work without a backend", spec.Name)
		}
	}
}

func TestTargetAndBreaker(t *testing.T) {
	for _, c := range []struct {
		request      Request
		itemIsStored bool
		target       Target
		counted      bool
	}{
		{Request{Name: Ban}, false, Author, true},
		{Request{Name: Lock}, true, Item, false},
		{Request{Name: Remove}, false, Item, false},
		{Request{Name: Remove}, true, Item, true},
		{Request{Name: Purge}, false, Item, false},
		{Request{Name: Purge, Wide: true}, false, Author, true},
		{Request{Name: Silence, Wide: true}, false, Host, true},
		{Request{Name: Unban}, true, Author, false},
	} {
		target, counted := c.request.Target(), c.request.CountsTowardBreaker(c.itemIsStored)
		if target != c.target || counted != c.counted {
			t.Errorf("%+v, stored %v: got target %d, counted %v", c.request, c.itemIsStored, target, counted)
		}
	}
}
