package standin

import (
	"cmp"
	"encoding/json"
	"net/http"
	"sync"
	"time"
)

// inbox answers deliveries as one kind of server does. It checks the Date header, but not the signature.
type inbox struct {
	software string
	process  func(Arrival) bool
	now      func() time.Time

	mu sync.Mutex
	// seen holds when PieFed first saw each activity id.
	seen map[string]time.Time
}

// ActAs makes the Upstream answer deliveries as the software with that NodeInfo name does. It
// calls process for each delivery that the server would process, and process reports whether that
// worked. Only Lemmy's answer depends on the result, because the others answer first.
func (u *Upstream) ActAs(software string, process func(Arrival) bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.inbox = &inbox{software: software, process: process, now: u.Now, seen: map[string]time.Time{}}
}

func (in *inbox) receive(a Arrival) (status int) {
	var activity struct {
		ID, Type string
		Object   struct{ ID, Type string }
	}

	_ = json.Unmarshal(a.Body, &activity) // an object that is only a URL leaves Object empty
	announced := activity.Type == "Announce"
	barePost := announced && (activity.Object.Type == "Page" || activity.Object.Type == "Note")
	date, _ := http.ParseTime(a.Header.Get("Date")) // a missing date counts as a very old one
	age := in.now().Sub(date)

	switch in.software {
	case "lemmy":
		if age > time.Hour || barePost || !in.process(a) {
			return http.StatusBadRequest
		}
		return http.StatusOK
	case "piefed": // in the order of shared_inbox in 1.6.27
		if announced {
			activity.ID = cmp.Or(activity.Object.ID, activity.ID)
		}
		if barePost || in.isRepeat(activity.ID) {
			return http.StatusOK
		}
		if age > time.Hour {
			return http.StatusBadRequest
		}
		go in.process(a)
		return http.StatusOK
	}

	maxAges := map[string]time.Duration{
		"mastodon": 65 * time.Minute, "misskey": 5 * time.Minute, "sharkey": 5 * time.Minute, "akkoma": 2 * time.Hour,
	}
	maxAge, checksDate := maxAges[in.software]
	switch {
	case checksDate && age > maxAge:
		return http.StatusUnauthorized
	case in.software == "akkoma":
		status = http.StatusOK
	default:
		status = http.StatusAccepted
	}
	go in.process(a)
	return status
}

// isRepeat reports whether PieFed has seen an id in the last 90 seconds, even in a request that it refused.
func (in *inbox) isRepeat(id string) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.now().Sub(in.seen[id]) < 90*time.Second {
		return true
	}
	in.seen[id] = in.now()
	return false
}
