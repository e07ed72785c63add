//go:build soak

package testkit

const soak = true
