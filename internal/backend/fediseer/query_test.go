package fediseer

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	double "fedigate/internal/testing/doubles/fediseer"
	"fedigate/internal/web/api"
)

func (r *rig) seed(kind double.Kind, by string, n int, reason string) {
	for i := range n {
		r.Add(kind, by, fmt.Sprintf("s%04d.test", i), double.Entry{Reason: reason})
	}
}

func TestDomainsSelects(t *testing.T) {
	r := newRig(t)
	add := func(kind double.Kind, by, domain, reason string) {
		r.Add(kind, by, domain, double.Entry{Reason: reason})
	}
	add(double.Censure, "a.test", "both.test", "SPAM, bots")
	add(double.Censure, "b.test", "both.test", "racism")
	add(double.Censure, "a.test", "twice.test", "q&amp;a spam")
	add(double.Hesitation, "a.test", "twice.test", "spam")
	add(double.Censure, "b.test", "*.wild.test", "")
	add(double.Censure, "b.test", "not a domain", "")
	add(double.Endorsement, "a.test", "friend.test", "kind")
	ab := []string{"a.test", "B.test", "b.test"}
	for _, row := range []struct {
		name string
		q    Query
		want string
	}{
		{"sources are joined", Query{CensuresBy: ab}, "both.test twice.test wild.test"},
		{"a minimum counts servers, not judgements", Query{CensuresBy: ab, HesitationsBy: ab, Min: 2}, "both.test"},
		{"reasons are parts of text in any case", Query{CensuresBy: ab, Reasons: []string{"Spam"}}, "both.test twice.test"},
		{"reasons are read unescaped", Query{CensuresBy: ab, Reasons: []string{"q&a"}}, "twice.test"},
		{"only matching reasons count to the minimum", Query{CensuresBy: ab, Reasons: []string{"spam"}, Min: 2}, ""},
		{
			"servers may agree for different reasons",
			Query{CensuresBy: ab, Reasons: []string{"spam", "racism"}, Min: 2}, "both.test",
		},
		{"endorsements", Query{EndorsedBy: ab, Reasons: []string{"kind"}}, "friend.test"},
	} {
		if got, err := r.client.Domains(t.Context(), row.q); err != nil || strings.Join(got, " ") != row.want {
			t.Errorf("%s: got %q, %v", row.name, got, err)
		}
	}
}

func TestDomainsReadsEachPageOnce(t *testing.T) {
	a := []string{"a.test"}
	for kind, q := range map[double.Kind]Query{
		double.Censure:     {CensuresBy: a},
		double.Hesitation:  {HesitationsBy: a},
		double.Endorsement: {EndorsedBy: a},
	} {
		r := newRig(t)
		r.seed(kind, "a.test", 1999, "other")
		r.Add(kind, "a.test", "z.test", double.Entry{Reason: "wanted"})
		all, err := r.client.Domains(t.Context(), q)
		r.expect(err, nil)
		q.Reasons = []string{"wanted"}
		last, err := r.client.Domains(t.Context(), q)
		if err != nil || len(all) != 2000 || !slices.Equal(last, []string{"z.test"}) || len(r.Requests()) != 4 {
			t.Errorf("%s: got %d, then %q, %v, through %q", kind, len(all), last, err, r.Requests())
		}
	}
}

func TestALostSourceIsAnErrorThatNamesIt(t *testing.T) {
	r := newRig(t)
	r.seed(double.Censure, "a.test", 5, "")
	r.seed(double.Censure, "b.test", 9, "")
	q := Query{CensuresBy: []string{"a.test", "b.test"}}
	r.SetPrivate("b.test", true)
	_, err := r.client.Domains(t.Context(), q)
	r.expectFailure(err, api.Refused, "the censures of b.test are private")
	r.Forget("b.test")
	_, err = r.client.Domains(t.Context(), q)
	r.expectFailure(err, api.Refused, "the censures of b.test are missing")
}

func TestOurKeyOpensOurPrivateList(t *testing.T) {
	r := newRig(t)
	r.seed(double.Censure, double.Home, 3, "")
	r.SetPrivate(double.Home, true)
	got, err := r.client.Domains(t.Context(), Query{CensuresBy: []string{double.Home}})
	if len(got) != 3 || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestOddPaging(t *testing.T) {
	r, q := newRig(t), Query{CensuresBy: []string{"a.test"}}
	r.seed(double.Censure, "a.test", 1500, "")
	r.replace(func(w http.ResponseWriter, req *http.Request) {
		r.ServeHTTP(w, req)
		r.Remove(double.Censure, "a.test", "s0000.test")
	})
	_, err := r.client.Domains(t.Context(), q)
	r.expectFailure(err, api.Flaky, "changed while it was read")

	r.answer(200, `{"domains":["same.test"],"total":7}`)
	if got, err := r.client.Domains(t.Context(), q); len(got) != 1 || err != nil {
		t.Errorf("when every page is the whole list: %q, %v", got, err)
	}

	r.replace(func(w http.ResponseWriter, req *http.Request) {
		fmt.Fprintf(w, `{"domains":["p%s.test"],"total":99999}`, req.FormValue("page"))
	})
	_, err = r.client.Domains(t.Context(), q)
	r.expectFailure(err, api.Refused, "longer than 20 pages")
}

func TestCheck(t *testing.T) {
	a := []string{"a.test"}
	var many []string
	for i := range maxSources + 1 {
		many = append(many, fmt.Sprintf("s%d.test", i))
	}
	for want, q := range map[string]Query{
		"name a server in censures_by":                    {},
		`hesitations_by: "a.test,b.test" is not a domain`: {HesitationsBy: []string{"a.test,b.test"}},
		"give it a list of its own":                       {CensuresBy: a, EndorsedBy: a},
		"there are 21 sources":                            {CensuresBy: many},
		"min is 2":                                        {CensuresBy: a, HesitationsBy: a, Min: 2},
		"min is -1":                                       {CensuresBy: a, Min: -1},
		"would match every reason":                        {CensuresBy: a, Reasons: []string{" "}},
		`"spam,bots" has a comma`:                         {CensuresBy: a, Reasons: []string{"spam,bots"}},
		`shorthand "__all_bigots__"`:                      {CensuresBy: a, Reasons: []string{"__all_bigots__"}},
	} {
		if err := q.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
