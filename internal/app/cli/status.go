package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"fedigate/internal/base/clip"
	"fedigate/internal/base/span"
	"fedigate/internal/config"
	"fedigate/internal/gate/probe"
	"fedigate/internal/moderation/held"
	"fedigate/internal/record/alert"
	"fedigate/internal/record/blockstore"
	"fedigate/internal/record/ledger"
	"fedigate/internal/record/problem"
	"fedigate/internal/record/stats"
	"fedigate/internal/store"
	"fedigate/internal/store/control"
)

// statusOutput is what `status --json` prints.
type statusOutput struct {
	Running bool `json:"running"`
	// Mode is that of the running gate, or else that of the file.
	Mode string `json:"mode"`
	// These are left out unless the gate is running. Deliveries counts those since the start.
	Version       string    `json:"version,omitempty"`
	Started       time.Time `json:"started,omitzero"`
	UptimeSeconds int64     `json:"uptime_seconds,omitempty"`
	Deliveries    int64     `json:"deliveries,omitempty"`

	// LastHour and LastDay count deliveries by what was done with them.
	LastHour stats.Counts `json:"last_hour"`
	LastDay  stats.Counts `json:"last_day"`
	Held     int          `json:"held"`
	// Actions counts those that are not finished, by their state.
	Actions  stats.Counts       `json:"actions"`
	Problems []problemOutput    `json:"problems"`
	Paused   []blockstore.Pause `json:"paused"`
	// Blocks counts the blocks by their kind.
	Blocks stats.Counts `json:"blocks"`
}

type problemOutput struct {
	Severity alert.Severity `json:"severity"`
	Title    string         `json:"title"`
	Detail   string         `json:"detail,omitempty"`
	Fix      string         `json:"fix,omitempty"`
}

func (a *app) status() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show the mode, the traffic, the review queue, problems, paused rules and blocks",
		Args:  cobra.NoArgs,
		RunE: run(func(ctx context.Context, _ []string) error {
			s, err := a.askForStatus(ctx)
			if err != nil {
				return err
			}
			if err := a.readStore(ctx, func(r store.Reader) error { return s.addRecords(ctx, r, a.now) }); err != nil {
				return err
			}
			if asJSON {
				return json.NewEncoder(a.out).Encode(s)
			}
			return a.printLines(s.lines(), false, "")
		}),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func modeName(observes bool) string {
	if observes {
		return "observe"
	}
	return "enforce"
}

// askForStatus returns what only a running gate can tell.
func (a *app) askForStatus(ctx context.Context) (*statusOutput, error) {
	settings, err := config.Read(a.configPath).Locations()
	if err != nil {
		return nil, err
	}
	s := &statusOutput{Mode: modeName(settings.Server.Observe), Problems: []problemOutput{}}

	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	gate, err := probe.Ask(ctx, settings.Server.DataDir)
	if errors.Is(err, control.ErrNotRunning) {
		return s, nil
	}
	if err != nil {
		return nil, fmt.Errorf("the gate cannot be asked: %w", err)
	}

	s.Running, s.Mode, s.Version = true, modeName(gate.Observe), gate.Version
	s.Started, s.UptimeSeconds, s.Deliveries = gate.Started, int64(a.now().Sub(gate.Started).Seconds()), gate.Deliveries
	for _, p := range gate.Problems {
		if !strings.HasPrefix(p.Key, problem.PausePrefix) { // pauses have a list of their own
			s.Problems = append(s.Problems, problemOutput{Severity: p.Severity, Title: p.Title, Detail: p.Detail, Fix: p.Fix})
		}
	}
	return s, nil
}

// addRecords adds what is in the store.
func (s *statusOutput) addRecords(ctx context.Context, r store.Reader, now func() time.Time) error {
	book, err := blockstore.Open(ctx, store.ReadOnly(r), now)
	if err != nil {
		return err
	}
	s.Paused = append([]blockstore.Pause{}, book.Pauses()...) // not nil, so that JSON has an array
	s.Blocks = stats.Counts{}
	for _, b := range book.List() {
		s.Blocks[string(b.Kind)]++
	}

	counter := stats.New(store.ReadOnly(r), now)
	var hourErr, dayErr error
	s.LastHour, hourErr = countDeliveries(ctx, counter, stats.Minute, 60)
	s.LastDay, dayErr = countDeliveries(ctx, counter, stats.Hour, 24)

	queue, queueErr := held.Count(ctx, r)
	s.Held = queue.Items

	s.Actions = stats.Counts{}
	actionsErr := ledger.Each(ctx, r, func(e *ledger.Entry) bool {
		if e.State == ledger.Waiting || e.State == ledger.Queued || e.State == ledger.Failed {
			s.Actions[string(e.State)]++
		}
		return true
	})
	return errors.Join(hourErr, dayErr, queueErr, actionsErr)
}

func countDeliveries(ctx context.Context, counter *stats.Counter, step stats.Step, steps int) (stats.Counts, error) {
	periods, err := counter.Read(ctx, step, 1, steps)
	total := stats.NewPeriod(time.Time{})
	for _, p := range periods {
		total.Add(p)
	}
	return total.Verdicts, err
}

func (s *statusOutput) lines() (lines []string) {
	add := func(label, text string) { lines = append(lines, clip.Line(fmt.Sprintf("%-13s %s", label, text))) }

	if s.Running {
		uptime := span.Format(time.Duration(max(s.UptimeSeconds, 1)) * time.Second)
		add("Gate", fmt.Sprintf("running for %s, version %s; deliveries since then: %d", uptime, s.Version, s.Deliveries))
	} else {
		add("Gate", "not running")
	}
	if s.Mode == modeName(true) {
		add("Mode", s.Mode+", so nothing is stopped")
	} else {
		add("Mode", s.Mode)
	}
	add("Last hour", describeCounts(s.LastHour, "no deliveries"))
	add("Last day", describeCounts(s.LastDay, "no deliveries"))
	add("Review queue", fmt.Sprint(s.Held, " held"))
	add("Actions", describeCounts(s.Actions, "none waiting, queued or failed"))
	add("Blocks", describeCounts(s.Blocks, "none"))

	for _, p := range s.Paused {
		add("Paused", p.String())
	}
	if len(s.Paused) == 0 {
		add("Paused", "no rules")
	}
	for _, p := range s.Problems {
		add("Problem", strings.TrimSuffix(p.Title+": "+p.Detail, ": "))
		if p.Fix != "" {
			add("", p.Fix)
		}
	}
	if s.Running && len(s.Problems) == 0 {
		add("Problems", "none")
	}
	return lines
}

// describeCounts writes counts as in "12 (drop 2, forward 10)".
func describeCounts(counts stats.Counts, ifEmpty string) string {
	if len(counts) == 0 {
		return ifEmpty
	}
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		parts = append(parts, fmt.Sprint(name, " ", counts[name]))
	}
	return fmt.Sprintf("%d (%s)", counts.Sum(), strings.Join(parts, ", "))
}
