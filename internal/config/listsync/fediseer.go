package listsync

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"fedigate/internal/match/listfile"
	"fedigate/internal/web/api"
)

func (s Source) checkFediseer() error {
	switch {
	case s.File != "" || s.URL != "":
		return errors.New("give only one of file, url and fediseer")
	case s.Kind != listfile.Domains:
		return fmt.Errorf("a list from Fediseer holds domains, and is used here for %s", s.Kind)
	case len(s.Severities) > 0:
		return errors.New("a list from Fediseer has no severities; choose with censures_by and hesitations_by")
	}
	return s.Fediseer.Check()
}

// askFediseer gets the domains from Fediseer, and formats them as a JSON list so that they are
// checked and stored like any other list.
func (f *feed) askFediseer(ctx context.Context, timeout time.Duration) *candidate {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	names, err := f.opts.Fediseer.Domains(ctx, *f.Fediseer)
	failure := api.AsFailure(err)
	if failure != nil && (failure.Kind == api.Refused || failure.Kind == api.Unauthorized) {
		return failedCandidate(err) // this is not an outage, so it gets its own alert even during one
	}
	if err != nil {
		return failedCandidate(fmt.Errorf("%w: %w", errDownload, err))
	}

	raw, err := json.MarshalIndent(append([]string{}, names...), "", "")
	if err != nil {
		return failedCandidate(err)
	}
	return f.checkSize(f.parse(raw))
}
