package fediseer

import (
	"cmp"
	"encoding/json"
	"net/http"
	"strings"
	"unicode/utf8"
)

const (
	maxListSize      = 2000
	changesPerMinute = 20
	changes          = "changes"
)

func (d *Double) write(kind Kind, name string, r *http.Request) reply {
	var e Entry
	isMalformed := func() bool {
		return json.NewDecoder(r.Body).Decode(&e) != nil || utf8.RuneCountInString(e.Evidence) > 1000
	}
	if r.Method != http.MethodDelete && isMalformed() {
		return refuse(http.StatusBadRequest, "Input payload validation failed")
	}

	escape := strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;").Replace
	e = Entry{strings.TrimSpace(escape(e.Reason)), strings.TrimSpace(escape(e.Evidence))}
	key := r.Header.Get("Apikey")
	switch {
	case key == "":
		return refuse(http.StatusBadRequest, "Input payload validation failed")
	case key != APIKey:
		return refuse(http.StatusNotFound,
			"No Instance found matching provided API key and domain. Have you remembered to register it?")
	case r.Method == http.MethodDelete: // it counts as a change, but is never refused as one too many
		return d.withdraw(kind, name)
	case d.isOverLimit(changes, changesPerMinute):
		return refuse(http.StatusTooManyRequests,
			"Your instance is doing more than 20 actions per minute. Please slow down.")
	case r.Method == http.MethodPatch:
		return d.edit(kind, name, e)
	}
	return d.give(kind, name, e)
}

func (d *Double) has(kind Kind, name string) bool {
	_, ok := d.lists[listKey{kind, Home}][name]
	return ok
}

func (d *Double) guaranteed() bool {
	for key, list := range d.lists {
		if _, ok := list[Home]; ok && key.kind == Guarantee {
			return true
		}
	}
	return false
}

func (d *Double) give(kind Kind, name string, e Entry) reply {
	switch {
	case !d.guaranteed():
		return refuse(http.StatusForbidden, "Only guaranteed instances can judge others.")
	case name == Home:
		return refuse(http.StatusBadRequest, "You can't judge yourself.")
	case d.has(Endorsement, name):
		return refuse(http.StatusBadRequest, "You can't judge an instance you've endorsed!")
	case d.has(kind, name):
		return unchanged()
	case len(d.lists[listKey{kind, Home}]) >= maxListSize:
		return refuse(http.StatusForbidden, "You've reached the maximum amount of instances you can add.")
	}
	return d.store(kind, name, e)
}

func (d *Double) edit(kind Kind, name string, e Entry) reply {
	old, ok := d.lists[listKey{kind, Home}][name]
	if !ok {
		return refuse(http.StatusBadRequest, "No "+string(kind)+" found for "+name)
	}
	e = Entry{Reason: cmp.Or(e.Reason, old.Reason), Evidence: cmp.Or(e.Evidence, old.Evidence)}
	if e == old {
		return unchanged()
	}
	return d.store(kind, name, e)
}

func (d *Double) store(kind Kind, name string, e Entry) reply {
	if utf8.RuneCountInString(e.Reason) > 255 || strings.Contains(e.Reason+e.Evidence, "\x00") { // PostgreSQL refuses both
		return refuse(http.StatusInternalServerError, "Internal Server Error")
	}
	d.add(kind, Home, name, e)
	return d.changed()
}

func (d *Double) withdraw(kind Kind, name string) reply {
	if !d.known[name] {
		return refuse(http.StatusBadRequest, "Instance from which to withdraw "+string(kind)+" not found")
	}
	if !d.has(kind, name) {
		return unchanged()
	}
	delete(d.lists[listKey{kind, Home}], name)
	return d.changed()
}

func (d *Double) changed() reply {
	d.count(changes)
	return reply{http.StatusOK, object{"message": "Changed"}}
}

func unchanged() reply { return reply{http.StatusOK, object{"message": "OK"}} }
