package contextmod

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"fedigate/internal/base/span"
)

// threshold is a comparison such as ">= 5" or "< 20%".
type threshold struct {
	// node is nil for a default.
	node     *node
	operator string
	value    float64
	percent  bool
}

// readThreshold reads v, or a default if v is absent.
func (c *conversion) readThreshold(v *node, fallback string) (threshold, bool) {
	if v != nil {
		fallback = v.value
	}
	rest := strings.TrimLeft(fallback, "<>= ")
	t := threshold{node: v, operator: strings.TrimSpace(strings.TrimSuffix(fallback, rest))}
	rest, t.percent = strings.CutSuffix(strings.TrimSpace(rest), "%")
	var err error
	t.value, err = strconv.ParseFloat(strings.TrimSpace(rest), 64)
	inRange := math.Abs(t.value) < 1e9 && (!t.percent || t.value >= 0 && t.value <= 100)
	switch {
	case strings.HasSuffix(strings.ToLower(rest), "op"):
		c.notImported(v, "the gate does not know whose post a comment is under")
	case err != nil || !inRange || !slices.Contains([]string{"<", "<=", ">", ">="}, t.operator):
		c.notImported(v, `it is not a comparison such as ">= 5" or "< 20%"`)
	default:
		return t, true
	}
	return t, false
}

func atLeast(n int, from *node) threshold {
	return threshold{node: from, operator: ">=", value: float64(n)}
}

func (t threshold) String() string {
	text := t.operator + " " + strconv.FormatFloat(t.value, 'f', -1, 64)
	if t.percent {
		return text + "%"
	}
	return text
}

// isMinimum reports whether t is a lower limit, such as ">= 5".
func (t threshold) isMinimum() bool { return t.operator[0] == '>' }

// minCount returns the smallest whole number that meets a lower limit.
func (t threshold) minCount() int {
	if t.operator == ">" {
		return int(math.Floor(t.value)) + 1
	}
	return int(math.Ceil(t.value))
}

func (t threshold) opposite() threshold {
	t.operator = map[string]string{"<": ">=", "<=": ">", ">": "<=", ">=": "<"}[t.operator]
	return t
}

// sumDuration adds up the amounts of each unit. Months and years are as long as in Day.js.
func sumDuration(amounts map[string]string) (time.Duration, bool) {
	var sum float64
	for unit, amount := range amounts {
		length, known := map[string]time.Duration{
			"millisecond": time.Millisecond, "second": time.Second, "minute": time.Minute, "hour": time.Hour,
			"day": span.Day, "week": 7 * span.Day, "month": 30 * span.Day, "year": 365 * span.Day,
		}[strings.TrimSuffix(unit, "s")]
		n, err := strconv.ParseFloat(amount, 64)
		if !known || err != nil || n < 0 {
			return 0, false
		}
		sum += n * float64(length)
	}
	return time.Duration(sum), sum >= float64(time.Second) && sum <= float64(100*365*span.Day)
}

// parseDuration reads "6 months" or ISO 8601's "P6M".
func parseDuration(s string) (time.Duration, bool) {
	s = strings.TrimSpace(s)
	isoForm := regexp.MustCompile(`^P(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)W)?(?:(\d+)D)?` +
		`(?:T(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?)?$`)
	iso := isoForm.FindStringSubmatch(s)
	if iso == nil {
		unit := strings.TrimLeft(s, "0123456789")
		return sumDuration(map[string]string{strings.TrimSpace(unit): strings.TrimSuffix(s, unit)})
	}
	amounts := map[string]string{}
	for i, unit := range []string{"year", "month", "week", "day", "hour", "minute", "second"} {
		amounts[unit] = cmp.Or(iso[i+1], "0")
	}
	return sumDuration(amounts)
}

func readDuration(v *node) (time.Duration, bool) {
	if v.valueType != tableValue {
		return parseDuration(v.value)
	}
	amounts := map[string]string{}
	for _, part := range v.entries() {
		amounts[part.key] = part.value
	}
	return sumDuration(amounts)
}

func formatDuration(d time.Duration) string {
	for i, unit := range []time.Duration{span.Day, time.Hour, time.Minute} {
		if d%unit == 0 {
			return fmt.Sprintf("%d%c", d/unit, "dhm"[i])
		}
	}
	return fmt.Sprintf("%ds", d/time.Second)
}
