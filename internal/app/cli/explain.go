package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"fedigate/inspect"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/textfile"
	"fedigate/internal/gate"
	"fedigate/internal/moderation/explain"
	"fedigate/internal/moderation/held"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store"
)

const (
	// explainBudget is long, because a person would rather wait than read "unknown".
	explainBudget    = 20 * time.Second
	maxActivityBytes = 16 << 20
)

type explainFlags struct {
	json, offline, unverified bool
	carrier                   string
}

func (a *app) explain() *cobra.Command {
	var f explainFlags
	cmd := &cobra.Command{
		Use:   "explain FILE|URL|ID",
		Short: "Show how an activity or a post is judged, or how a logged decision came about",
		Long: "Show how an activity or a post is judged, or how a logged decision came about.\n\n" +
			"A FILE (\"-\" is standard input) is taken as signed by its own actor. Nothing is recorded.",
		Args: cobra.ExactArgs(1),
		RunE: run(func(ctx context.Context, args []string) error {
			if f.carrier != "" && domain.Of(f.carrier) == "" {
				return usageErrorf("--carrier must be an actor's URL, not %q", f.carrier)
			}
			report, err := a.buildExplanation(ctx, args[0], f)
			if err != nil {
				return err
			}
			if f.json {
				return json.NewEncoder(a.out).Encode(report)
			}
			return report.Write(a.out)
		}),
	}
	cmd.Flags().BoolVar(&f.json, "json", false, "print JSON")
	cmd.Flags().BoolVar(&f.offline, "offline", false, "contact no server; what needs one is unknown")
	cmd.Flags().StringVar(&f.carrier, "carrier", "", "take it as signed by the actor at `URL`, such as a relay")
	cmd.Flags().BoolVar(&f.unverified, "unverified", false, "take it as signed with a key that cannot be had")
	return cmd
}

func (a *app) buildExplanation(ctx context.Context, arg string, f explainFlags) (explain.Report, error) {
	_, statErr := os.Stat(arg)
	if statErr != nil && journal.IsID(arg) {
		return a.explainRecorded(ctx, arg)
	}
	readOnly, err := a.openReadOnly(ctx)
	if err != nil {
		return explain.Report{}, err
	}
	defer readOnly.close()
	cfg, err := readOnly.compile(ctx, f.offline)
	if err != nil {
		return explain.Report{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, explainBudget)
	defer cancel()
	delivery, err := a.readDelivery(ctx, readOnly, arg, f)
	if err != nil {
		return explain.Report{}, err
	}
	judge := gate.Explainer{JudgeDeps: readOnly.JudgeDeps(), Config: cfg, Facts: readOnly.Facts.All(cfg), Offline: f.offline}
	if f.offline {
		judge.Facts = readOnly.Facts.Local(cfg)
	}
	result, err := judge.Delivery(ctx, delivery)
	if err != nil {
		return explain.Report{}, fmt.Errorf("%s would be refused with 400: %w", arg, err)
	}
	var records []journal.Record
	for _, finding := range result.Findings {
		record := finding.Record(cfg, true)
		record.Time = a.now().UTC()
		records = append(records, record)
	}
	return explain.New(records, result.Unfetched), nil
}

func (a *app) readDelivery(ctx context.Context, readOnly *readOnlyGate, arg string, f explainFlags) (*inspect.Delivery, error) {
	doc, err := a.readActivity(ctx, readOnly, arg, f.offline)
	if err != nil {
		return nil, err
	}
	delivery, err := inspect.ParseObject(doc)
	if err != nil {
		return nil, fmt.Errorf("%s would be refused with 400: %w", arg, err)
	}
	signer := cmp.Or(f.carrier, delivery.Actor)
	delivery.SignedBy(inspect.Carrier{ID: signer, Host: domain.Of(signer), Verified: !f.unverified})
	return delivery, nil
}

func (a *app) readActivity(ctx context.Context, readOnly *readOnlyGate, arg string, offline bool) ([]byte, error) {
	switch {
	case arg == "-":
		raw, err := io.ReadAll(io.LimitReader(a.in, maxActivityBytes))
		if err != nil {
			return nil, err
		}
		return textfile.Decode(raw)
	case domain.Of(arg) == "":
		doc, err := textfile.Read(arg, maxActivityBytes)
		if errors.Is(err, os.ErrNotExist) {
			return nil, fmt.Errorf("%q is not a file, a URL or the id of a decision", arg)
		}
		return doc, err
	case offline:
		return nil, usageErrorf("a URL cannot be read with --offline")
	}
	return readOnly.Facts.Fetch.Object(ctx, arg)
}

func (a *app) explainRecorded(ctx context.Context, id string) (explain.Report, error) {
	reader, err := a.openStore(ctx)
	if err != nil {
		return explain.Report{}, err
	}
	defer reader.Close()
	record, err := journal.New(store.ReadOnly(reader), a.now).Get(ctx, id)
	if errors.Is(err, store.ErrNotFound) {
		err = fmt.Errorf("no decision has the id %s; it may be older than log.retention", id)
	}
	explain.SetOutcome(ctx, reader, &record)
	report := explain.New([]journal.Record{record}, nil)
	if err == nil {
		report.Actions, err = ledger.Family(ctx, reader, record.ID)
	}
	if err == nil {
		report.Reports, err = journal.KeptReports(ctx, reader, record.ID)
	}
	if item, err := held.Get(ctx, reader, id); err == nil {
		report.Held = &item
	}
	return report, err
}
