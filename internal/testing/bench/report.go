package main

import (
	"fmt"
	"io"
	"os"
	"runtime"
	"strconv"
	"strings"
	"time"
)

// row is one line of the table.
type row struct {
	label, result, ratio string
	// target is empty where there is none.
	target string
	met    bool
}

func printTable(out io.Writer, rows []row) {
	if len(rows) == 0 {
		return
	}
	fmt.Fprintf(out, "%s, %d cores, %s, load average %s.\n\n", processor(), runtime.NumCPU(), runtime.Version(), loadAverage())
	fmt.Fprint(out, "| Measure | Result | Compared | Target | |\n|---|--:|---|---|---|\n")
	for _, r := range rows {
		verdict := ""
		if r.target != "" && r.met {
			verdict = "met"
		} else if r.target != "" {
			verdict = "**not met**"
		}
		fmt.Fprintf(out, "| %s | %s | %s | %s | %s |\n", r.label, r.result, r.ratio, r.target, verdict)
	}
}

// procField returns the value of a "name: value" line in a file under /proc.
func procField(path, name string) (string, error) {
	raw, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	for line := range strings.Lines(string(raw)) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == name {
			return strings.TrimSpace(value), nil
		}
	}
	return "", fmt.Errorf("%s has no %s", path, name)
}

func processor() string {
	if name, err := procField("/proc/cpuinfo", "model name"); err == nil {
		return name
	}
	return runtime.GOARCH
}

func loadAverage() string {
	raw, err := os.ReadFile("/proc/loadavg")
	if err != nil {
		return "unknown"
	}
	minute, _, _ := strings.Cut(string(raw), " ")
	return minute
}

func duration(d time.Duration) string {
	switch {
	case d >= time.Second:
		return fmt.Sprintf("%.2f s", d.Seconds())
	case d >= time.Millisecond:
		return fmt.Sprintf("%.1f ms", d.Seconds()*1e3)
	}
	return fmt.Sprintf("%.0f µs", d.Seconds()*1e6)
}

const megabyte = 1e6

func megabytes(n int64) string { return fmt.Sprintf("%.0f MB", float64(n)/megabyte) }

// thousands writes 1000000 as 1,000,000.
func thousands(n int) string {
	if n < 1000 {
		return strconv.Itoa(n)
	}
	return fmt.Sprintf("%s,%03d", thousands(n/1000), n%1000)
}
