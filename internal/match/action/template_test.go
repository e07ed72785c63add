package action

import "testing"

func TestASendersURLStaysInertInATemplate(t *testing.T) {
	v := Values{Rule: "r", Item: "https://a.test/[x](y) @bob@home.test #{rule}", Strikes: 2}
	const want = "r: https://a.test/%5Bx%5D%28y%29%20%40bob%40home.test%20%23%7Brule%7D, 2 {}"
	if got := v.Expand("{rule}: {{ item }}, {strikes} {}"); got != want {
		t.Errorf("got %q", got)
	}
}
