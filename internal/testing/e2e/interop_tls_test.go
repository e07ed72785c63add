//go:build interop

package e2e

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"

	"fedigate/internal/testing/testkit"
)

// serveTLS has a Redis listen on a port with httptest's certificate, and returns the file with that.
func serveTLS(t *testing.T, redis *testkit.Redis, port int) string {
	server := httptest.NewTLSServer(nil)
	defer server.Close()
	pair, path := server.TLS.Certificates[0], filepath.Join(t.TempDir(), "redis.pem")
	must(0, os.WriteFile(path, append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: pair.Certificate[0]}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(pair.PrivateKey))})...), 0o600))
	answer := redis.Do(fmt.Sprintf("CONFIG SET tls-cert-file %s tls-key-file %[1]s tls-auth-clients no tls-port %d", path, port))
	if answer != "+OK" {
		t.Fatal(answer)
	}
	return path
}
