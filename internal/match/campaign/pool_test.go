package campaign

import (
	"fmt"
	"testing"
	"time"
)

const everyLikeness = Short | Padded | SameLink | LinkDomain

// inPool returns the nth item of a wave. If it is aimed, it addresses a stranger of its own.
func inPool(also Likeness, n int, text string, aimed bool) Item {
	it := by(n, text)
	it.Pool = Pool{ID: 1, Also: also}
	if aimed {
		it.Strangers = []string{fmt.Sprint("user", n)}
	}
	return it
}

func TestWhatIsAlikeInAPool(t *testing.T) {
	const (
		aimed, unaimed = true, false
		core           = "your wallet qualifies for our exclusive token airdrop until midnight"
		japanese       = "今だけ限定で現金十万円をプレゼント中"
	)
	for _, tc := range []struct {
		name  string
		also  Likeness
		aimed bool
		texts []string
		want  int
	}{
		{"a short line", Short, aimed, []string{"look at this", "Look at this!"}, 2},
		{"the same without the option", Padded, aimed, []string{"look at this", "look at this"}, 1},
		{"the same to nobody", Short, unaimed, []string{"look at this", "look at this"}, 1},
		{"a short Japanese line", Short, aimed, []string{"みてね", "みてね"}, 2},
		{"a bare link", Short, aimed, []string{"https://a.example/x", "https://a.example/x xkqzj"}, 2},
		{"bare links to different pages", everyLikeness, aimed, []string{"https://a.example/x", "https://b.example/x"}, 1},
		{"greetings", everyLikeness, aimed, []string{"Happy new year, friend!", "Happy new year, friend!"}, 1},
		{"Japanese greetings", everyLikeness, aimed, []string{"おはようございます", "おはようございます"}, 1},
		{"padding", Padded, aimed, []string{
			"Herons nest near the old mill, where nobody walks since the flood took both bridges last winter. " + core,
			core + " Seven trains were cancelled because frozen points blocked every northern platform during rush hour",
		}, 2},
		{"Japanese padding", Padded, aimed, []string{
			"昨夜遅く駅前の本屋で料理雑誌を二冊買って電車に乗りました。" + japanese,
			japanese + "。庭の柿が赤く熟して鳥達が毎朝集まって騒いでいます",
		}, 2},
		{"one domain", LinkDomain, aimed, []string{"win https://a.example/1", "cheap pills https://www.a.example/2"}, 2},
		{"one platform", LinkDomain, aimed, []string{"win https://youtu.be/1", "cheap pills https://youtu.be/2"}, 1},
		{"one page of a platform", LinkDomain, aimed, []string{"win https://youtu.be/1", "cheap pills https://youtu.be/1"}, 2},
		{"an advert", Short | SameLink, unaimed, []string{"Pills https://a.example/", "Pills https://a.example/"}, 2},
		{"an advert without the option", Short, unaimed, []string{"Pills https://a.example/", "Pills https://a.example/"}, 1},
		{"a page that people discuss", Short | SameLink | Rotated, unaimed, []string{
			"Grim https://a.example/", "At last https://a.example/", "Wow https://a.example/", "Grim https://a.example/",
		}, 1},
		{"domains in rotation", Short | Rotated, unaimed, []string{
			"cheap blue pills sold https://a.example/", "win money https://b.example/", "cheap blue pills sold https://b.example/",
		}, 2},
		{"one domain with no rotation", Short | Rotated, unaimed, []string{"win https://b.example/1", "pills https://b.example/2"}, 1},
		{"introductions of one pattern", Short | SameLink | Rotated, unaimed, []string{
			"Moved from Twitter, looking forward to meeting interesting people. I teach chemistry",
			"Moved from Twitter, looking forward to meeting interesting people. I repair bicycles",
		}, 1},
	} {
		tr, _ := setup(Capacity)
		var got Size
		for n, text := range tc.texts {
			got = tr.Observe(inPool(tc.also, n, text, tc.aimed), time.Hour).Count(time.Hour)
		}
		if got.Items != tc.want {
			t.Errorf("%s: %d items, want %d", tc.name, got.Items, tc.want)
		}
	}
}

func TestAPoolCountsOneAuthorsItemsAndTheirStrangers(t *testing.T) {
	tr, _ := setup(Capacity)
	var got Size
	for _, n := range []int{0, 1, 2, 2} {
		it := inPool(Short, 0, "buy pills", true)
		it.ID, it.Strangers = fmt.Sprint(n), []string{"ann", fmt.Sprint("user", n)}
		got = tr.Observe(it, time.Hour).Count(time.Hour)
	}
	if want := (Size{Authors: 1, Hosts: 1, Items: 3, Strangers: 4}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestPoolsAreCountedApart(t *testing.T) {
	tr, _ := setup(Capacity)
	for n, id := range []uint64{0, 1, 2} {
		it := by(n, bait)
		it.Pool.ID = id
		if got := tr.Observe(it, time.Hour).Count(time.Hour); got.Authors != 1 {
			t.Errorf("pool %d counts %d authors", id, got.Authors)
		}
	}
}

func TestItTakesTwoAuthorsToVouchForADomain(t *testing.T) {
	for want, vouchers := range map[int][]string{2: {"ann", "ann"}, 1: {"ann", "bob"}} {
		tr, _ := setup(Capacity)
		first := inPool(LinkDomain, 1, "read https://news.example/1", true)
		for _, author := range vouchers {
			tr.Vouch(first.Pool, author, []string{"https://news.example/" + author})
		}
		tr.Observe(first, time.Hour)
		got := tr.Observe(inPool(LinkDomain, 2, "funny https://news.example/2", true), time.Hour).Count(time.Hour)
		if got.Items != want {
			t.Errorf("after %v: %d items, want %d", vouchers, got.Items, want)
		}
	}
}

func TestOnlyVerifiedCarriersAddUpInAPool(t *testing.T) {
	for want, verified := range map[Size]bool{{Authors: 3, Hosts: 2, Items: 3}: true, {Authors: 2, Hosts: 2, Items: 2}: false} {
		tr, _ := setup(Capacity)
		var got Size
		for n, carrier := range []string{"a.example", "b.example", "a.example"} {
			it := inPool(0, n, bait, false)
			it.Scope, it.Carrier = carrier, carrier
			if verified {
				it.Witness = carrier
			}
			got = tr.Observe(it, time.Hour).Count(time.Hour)
		}
		if got != want {
			t.Errorf("verified %v: got %+v, want %+v", verified, got, want)
		}
	}
}
