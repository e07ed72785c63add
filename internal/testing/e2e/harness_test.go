package e2e

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"fedigate/internal/facts/gateactor"
	"fedigate/internal/store"
	"fedigate/internal/store/control"
	"fedigate/internal/testing/testkit"
)

// patience bounds every wait. It is far above what any wait takes, even under -race.
const patience = 2 * time.Minute

// testsAtOnce is the default for -parallel. Go's own default is the number of cores, but
// these tests spend most of their time waiting.
const testsAtOnce = 16

// installedBinaryVariable names a binary to test in place of a new build. .ci/install sets it.
const installedBinaryVariable = "FEDIGATE_TEST_BINARY"

// TestMain sets these once.
var (
	binary string
	// dataWithKey is a data folder whose store holds only the gate's own key. It is empty when
	// an installed binary is tested.
	dataWithKey string
)

func TestMain(m *testing.M) {
	must(0, flag.Set("test.parallel", strconv.Itoa(testsAtOnce))) // the command line is read later, and wins
	if err := buildAndRun(m); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func buildAndRun(m *testing.M) error {
	binary = os.Getenv(installedBinaryVariable)
	if binary != "" {
		m.Run()
		return nil
	}
	dir, err := os.MkdirTemp("", "fedigate-e2e")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)

	binary = filepath.Join(dir, "fedigate")
	dataWithKey = filepath.Join(dir, "data")
	if err := errors.Join(testkit.Build(binary), createStoreWithKey(dataWithKey)); err != nil {
		return err
	}
	m.Run()
	return nil
}

// createStoreWithKey makes the gate's RSA key once for all tests. Making it takes more
// processor time than the rest of a typical test.
func createStoreWithKey(dataDir string) error {
	s, err := store.Open(control.StoreDir(dataDir), time.Now, slog.New(slog.DiscardHandler))
	if err != nil {
		return err
	}
	_, err = gateactor.Load(context.Background(), s, ownDomain, time.Now)
	return errors.Join(err, s.Close())
}

// eventually polls until done returns true, for what a process does in its own time. The
// pauses grow, so that waiting tests leave the processor to those that work.
func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	const firstPause, longestPause = 5 * time.Millisecond, 200 * time.Millisecond
	deadline := time.Now().Add(patience)
	for pause := firstPause; !done(); pause = min(pause*3/2, longestPause) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
		time.Sleep(pause)
	}
}

// contains checks that text has each of wants.
func contains(t testing.TB, text string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(text, want) {
			t.Errorf("%q is missing from:\n%s", want, text)
		}
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
