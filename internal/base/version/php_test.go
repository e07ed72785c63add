package version

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"fedigate/internal/testing/testkit"
)

func TestComparePHPAgreesWithPHP(t *testing.T) {
	table, err := os.ReadFile(testkit.Corpus(t, "versions.tsv"))
	rows := strings.Split(strings.TrimSpace(string(table)), "\n")[1:]
	if err != nil || len(rows) == 0 {
		t.Fatal("no rows:", err)
	}
	for _, row := range rows {
		cells := strings.Split(row, "\t")
		if got := ComparePHP(cells[1], cells[2]); fmt.Sprint(got) != cells[3] || ComparePHP(cells[2], cells[1]) != -got {
			t.Errorf("%q: got %d", row, got)
		}
	}
}
