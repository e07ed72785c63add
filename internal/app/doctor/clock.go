package doctor

import (
	"context"
	"net/http"
	"time"

	"fedigate/internal/base/span"
	"fedigate/internal/web/api"
)

const (
	// minDates is how many deliveries are needed before their median hides a sender whose own clock is wrong.
	minDates = 5
	// warningDrift is more than network delays explain.
	warningDrift = time.Minute
	// failingDrift is where the gate refuses other servers' signatures, and they refuse the gate's.
	failingDrift = time.Hour
)

// checkClock compares this machine's clock with others. It prefers the dates of deliveries,
// because the public address may be this same machine.
func (c *checker) checkClock(ctx context.Context) []Finding {
	if c.status != nil && len(c.status.Ahead) >= minDates {
		return one(driftFinding(c.status.Ahead[len(c.status.Ahead)/2], "the dates of the latest deliveries"))
	}
	header, _ := c.public.Do(ctx, api.Request{Method: http.MethodGet, Path: actorPath}) // even an error response has a Date
	date, err := http.ParseTime(header.Get("Date"))
	if err != nil {
		return one(newFinding(Skipped, "too few deliveries have come, and %s gives no date", c.public.Base))
	}
	f := driftFinding(c.now().Sub(date), c.public.Base)
	if f.Status == OK {
		f.Detail += ", which may be this machine; deliveries will tell more"
	}
	return one(f)
}

func driftFinding(ahead time.Duration, other string) Finding {
	if ahead.Abs() < warningDrift {
		return newFinding(OK, "it agrees with %s", other)
	}
	status, direction := Warning, "ahead of"
	if ahead.Abs() >= failingDrift {
		status = Failed
	}
	if ahead < 0 {
		direction = "behind"
	}
	return newFinding(status, "it is %s %s %s, and signatures hold only for a time",
		span.Format(ahead.Abs().Round(time.Minute)), direction, other).
		withFix("Keep this machine's time by NTP: `timedatectl set-ntp true`.")
}
