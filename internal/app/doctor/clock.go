package doctor

import (
	"context"
	"net/http"
	"time"

	"fedigate/internal/base/span"
	"fedigate/internal/web/api"
)

const (
	// leastDates is how many deliveries it takes to outvote a sender whose own clock is wrong.
	leastDates = 5
	// A minute is more than delays explain. From an hour, the gate refuses signatures, and others the gate's.
	oddDrift, ruinousDrift = time.Minute, time.Hour
)

// clock prefers the dates of deliveries, as the public address may be this very machine.
func (e *exam) clock(ctx context.Context) []Finding {
	if e.status != nil && len(e.status.Ahead) >= leastDates {
		return one(drift(e.status.Ahead[len(e.status.Ahead)/2], "the dates of the latest deliveries"))
	}
	header, _ := e.public.Do(ctx, api.Request{Method: http.MethodGet, Path: actorPath}) // any answer has a date
	date, err := http.ParseTime(header.Get("Date"))
	if err != nil {
		return one(found(Skipped, "too few deliveries have come, and %s gives no date", e.public.Base))
	}
	f := drift(e.Now().Sub(date), e.public.Base)
	if f.Status == OK {
		f.Detail += ", which may be this machine; deliveries will tell more"
	}
	return one(f)
}

func drift(ahead time.Duration, other string) Finding {
	if ahead.Abs() < oddDrift {
		return found(OK, "it agrees with %s", other)
	}
	status, way := Warning, "ahead of"
	if ahead.Abs() >= ruinousDrift {
		status = Failed
	}
	if ahead < 0 {
		way = "behind"
	}
	return found(status, "it is %s %s %s, and signatures hold only for a time", span.Format(ahead.Abs().Round(time.Minute)), way, other).
		mend("Keep this machine's time by NTP: `timedatectl set-ntp true`.")
}
