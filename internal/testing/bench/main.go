// Command bench measures the real binary beside a floor and a baseline, all on loopback, and prints
// the table of docs/performance.md. It needs Linux and nginx.
//
//	CGO_ENABLED=0 GOFLAGS=-tags=nodynamic go run ./internal/testing/bench
//	go run ./internal/testing/bench -run cost -deliveries 5000
//
// The first line builds the binary as it is released. The floor is the least that any gate could cost:
// nginx forwarding a delivery, plus one RSA check. The baseline is a naive filter. Start reading at
// parts, which lists the measurements.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"
)

// sizes are those of the targets, unless flags say otherwise.
type sizes struct {
	deliveries, rules, domains int
	soakDeliveries, actors     int
}

type options struct {
	sizes
	parts  string
	only   string
	binary string
}

// part is one kind of measurement.
type part struct {
	name string
	run  func(*harness) ([]row, error)
}

func parts() []part {
	return []part{
		{"cost", (*harness).measureCost},
		{"latency", (*harness).measureLatency},
		{"writes", (*harness).measureWrites},
		{"reload", (*harness).measureReload},
		{"idle", (*harness).measureIdleMemory},
		{"soak", func(h *harness) ([]row, error) { return h.measureSoak(h.actors) }},
		{"crowd", func(h *harness) ([]row, error) { return h.measureSoak(10 * h.actors) }},
	}
}

func main() {
	if upstream := os.Getenv(baselineVariable); upstream != "" {
		serveBaseline(upstream)
	}
	var o options
	flag.StringVar(&o.parts, "run", "cost,latency,writes,reload,idle,soak",
		"the `parts` to run; crowd is soak with ten times the actors")
	flag.StringVar(&o.only, "only", "", "the `scenarios` of cost to run beside the floor, such as regexes,cold")
	flag.StringVar(&o.binary, "binary", "", "a fedigate to measure, in place of building one")
	flag.IntVar(&o.deliveries, "deliveries", 20_000, "deliveries for each scenario of cost, and twice those of latency")
	flag.IntVar(&o.rules, "rules", 10_000, "rules in the large policy; the one of regexes has a tenth")
	flag.IntVar(&o.domains, "domains", 1_000_000, "listed domains in the large policy")
	flag.IntVar(&o.soakDeliveries, "soak", 1_000_000, "deliveries in soak and crowd")
	flag.IntVar(&o.actors, "actors", 100_000, "actors in soak")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, o, os.Stdout, os.Stderr)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, o options, out, progress io.Writer) error {
	chosen, err := choose(parts(), o.parts, func(p part) string { return p.name })
	if err != nil {
		return err
	}
	if min(o.deliveries, o.rules, o.domains, o.soakDeliveries, o.actors) < 100 {
		return errors.New("every size must be at least 100")
	}
	h, err := newHarness(ctx, o)
	if err != nil {
		return err
	}
	defer h.close()

	var rows []row
	for _, p := range chosen {
		fmt.Fprintln(progress, time.Now().Format(time.TimeOnly), p.name)
		var more []row
		more, err = p.run(h)
		h.stopAll()
		if err != nil {
			err = fmt.Errorf("%s: %w", p.name, cmp.Or(ctx.Err(), err))
			break
		}
		rows = append(rows, more...)
	}
	printTable(out, rows)
	return err
}

// choose returns the items that a list with commas names, or all for an empty list.
func choose[T any](all []T, list string, name func(T) string) ([]T, error) {
	if list == "" {
		return all, nil
	}
	var names []string
	for _, item := range all {
		names = append(names, name(item))
	}
	wanted := strings.Split(list, ",")
	for _, w := range wanted {
		if !slices.Contains(names, w) {
			return nil, fmt.Errorf("%q is not one of %s", w, strings.Join(names, ", "))
		}
	}
	return slices.DeleteFunc(all, func(item T) bool { return !slices.Contains(wanted, name(item)) }), nil
}
