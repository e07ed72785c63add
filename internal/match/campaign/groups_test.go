package campaign

import (
	"reflect"
	"testing"
)

func TestGroups(t *testing.T) {
	got := Groups([]string{
		"@a Claim your free crypto bonus before midnight, limited wallets only https://one.example/",
		"hi",
		"The tomatoes in the greenhouse are finally ripe this week https://garden.example/",
		"@b Claim your free crypto bonus before midnight, limited wallets only https://two.example/ x7q",
		"hi",
		"ho",
	})
	if want := [][]int{{0, 3}, {1, 4}, {2}, {5}}; !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
