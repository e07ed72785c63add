package misskey

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/testing/doubles"
	"fedigate/internal/web/api"
)

func TestLookUpsWithoutFetchDownloadNothing(t *testing.T) {
	r := newRig(t, 0)
	for i := range 120 {
		r.addAccount(fmt.Sprint("al", i), "big.test", true)
	}
	incomplete := r.addAccount("al", "big.test", true)
	if a := r.find(incomplete); a.URL != incomplete.URL || a.Handle != "al@big.test" {
		t.Errorf("a name that starts many others: %+v", a)
	}
	for _, unmet := range []*doubles.Account{r.StrangerAccount, r.addAccount("a", "big.test", false)} {
		_, err := r.Bot.Account(t.Context(), who(unmet), false)
		r.expect(err, backend.ErrUnknown)
	}
	_, err := r.Bot.Account(t.Context(), backend.Who{ID: incomplete.URL, Host: incomplete.Host}, false)
	r.expectFailure(err, api.Refused, "without its user name")
	if len(r.World.Fetched)+r.callCount("ap/show") > 0 {
		t.Errorf("fetched %q through %q", r.World.Fetched, r.calls)
	}
}

func TestAWaveOfStrangersSparesTheRationOfAPShow(t *testing.T) {
	r := newRig(t, 0)
	for i := range 40 {
		_, err := r.Bot.Account(t.Context(), who(r.addAccount(fmt.Sprint("bot", i), "wave.test", false)), true)
		r.expect(err, nil)
	}
	for i := range 31 {
		a := r.addAccount(fmt.Sprint("nameless", i), "wave.test", false)
		_, err := r.Bot.Account(api.WithPriority(t.Context(), api.Urgent), backend.Who{ID: a.URL, Host: a.Host}, true)
		if i < 30 {
			r.expect(err, nil)
		} else if wait := r.expectFailure(err, api.RouteThrottled, "ap/show: not sent"); wait.Round(10*time.Minute) != time.Hour {
			t.Errorf("wait %v", wait)
		}
	}
}

func TestANamesakeIsNeverTakenForTheVictim(t *testing.T) {
	r := newRig(t, 0)
	impostor := r.addAccount(r.Account.Name, r.Account.Host, false)
	a, err := r.Bot.Account(t.Context(), who(impostor), true)
	if err != nil || a.ID == r.author.ID || a.URL != impostor.URL {
		t.Errorf("got %+v, %v", a, err)
	}
	for _, claim := range []backend.Who{
		{ID: "https://a.test/users/nobody", Host: "a.test", Name: r.Account.Name},
		{ID: "https://home.test/elsewhere", Host: doubles.Domain, Name: doubles.HumanName},
		{ID: r.Post, Host: "a.test"},
	} {
		_, err := r.Bot.Account(t.Context(), claim, true)
		r.expect(err, backend.ErrUnknown)
	}
}

func TestLocalAccounts(t *testing.T) {
	r := newRig(t, 0)
	member := r.addAccount("member", doubles.Domain, true)
	if a := r.find(member); a.Staff || a.Handle != "member" || a.URL != member.URL {
		t.Errorf("a member: %+v", a)
	}
	if !r.find(r.World.Human).Staff {
		t.Error("a moderator whose role is not public is not staff")
	}
	r.replace(answerWith(500, `{"error":{"code":"INTERNAL_ERROR"}}`), "admin/show-user")
	if !r.find(member).Staff {
		t.Error("an account that a moderator may not see is not staff")
	}
}

func TestOnlyLocalFollowersCount(t *testing.T) {
	r := newRig(t, 0)
	for _, a := range []*doubles.Account{r.Account, r.addAccount("member", doubles.Domain, true)} {
		for _, want := range []bool{false, true} {
			r.world(func(*doubles.World) { a.Followed = want })
			if got, err := r.Bot.Followed(t.Context(), r.find(a)); got != want || err != nil {
				t.Errorf("%s: got %v, %v; want %v", a.Name, got, err, want)
			}
		}
	}
}

func TestItemsArePagedAndBounded(t *testing.T) {
	r := newRig(t, 0)
	var urls []string
	r.world(func(w *doubles.World) {
		other := w.AddItem(doubles.Item{URL: "https://b.test/1", Author: r.StrangerAccount, Stored: true})
		for i := range backend.MaxItems + 50 {
			urls = append(urls,
				w.AddItem(doubles.Item{
					URL:    fmt.Sprint("https://a.test/n/", i),
					Author: r.Account,
					Parent: other,
					Stored: true,
				}).URL)
		}
	})
	slices.Reverse(urls)
	items, err := r.Bot.Items(t.Context(), r.author)
	if err != nil || !slices.EqualFunc(items, urls[:backend.MaxItems], func(i backend.Item, url string) bool {
		return i.URL == url && i.Comment
	}) {
		t.Errorf("%d items, %v", len(items), err)
	}
	if item, err := r.Bot.Item(t.Context(), r.author, urls[250]); err != nil || item != items[250] {
		t.Errorf("got %+v, %v", item, err)
	}
}

func TestALocalNoteIsFoundOnlyUnderItsAuthor(t *testing.T) {
	r := newRig(t, 0)
	receipt, err := r.Bot.Do(t.Context(), r.call(backend.Reply))
	r.expect(err, nil)
	url := "https://home.test/notes/" + receipt.IDs[0]
	if item, err := r.Bot.Item(t.Context(), r.find(r.World.Bot), url); err != nil || item.URL != url {
		t.Errorf("got %+v, %v", item, err)
	}
	_, err = r.Bot.Item(t.Context(), r.author, url)
	r.expect(err, backend.ErrUnknown)
}
