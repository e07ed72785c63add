// Package catchrate measures what the starter rules hold, on generated waves and on honest
// text. It has only tests. docs/spam.md says how to run them, and gives the results.
package catchrate
