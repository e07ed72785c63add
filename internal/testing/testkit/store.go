package testkit

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"sync"
	"testing"
	"time"

	"fedigate/internal/store"
)

// Store returns an empty store in memory, which is closed when the test ends.
func Store(t testing.TB, now func() time.Time) *store.Pebble {
	t.Helper()
	s, err := store.Memory(now)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := s.Close(); err != nil {
			t.Error(err)
		}
	})
	return s
}

// gateKeyRecord is the stored form of one key for all tests of a package.
var gateKeyRecord = sync.OnceValues(func() ([]byte, error) {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		return nil, err
	}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, err
	}
	return json.Marshal(map[string]any{"key": der, "created": NewClock().Now()})
})

// StoreWithGateKey is like Store, but the gate's own RSA key is in it already. Use it for a test
// that builds a whole gate: making that key takes longer than most such tests do.
func StoreWithGateKey(t testing.TB, now func() time.Time) *store.Pebble {
	t.Helper()
	s := Store(t, now)
	record, err := gateKeyRecord()
	if err == nil {
		err = s.Write(t.Context(), store.Lazy, store.Change{Bucket: store.Meta, Key: "service-key", Value: record})
	}
	if err != nil {
		t.Fatal(err)
	}
	return s
}
