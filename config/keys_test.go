package config

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"lsrd/internal/testenv"
)

const keyFile = `- id: 0xffffffffffff
  algorithm: HMAC-SHA-256
  secret: swordfish
  send-from: 2030-01-01T01:00:00+01:00
- {id: 0, algorithm: hmac-md5, secret: 007}
`

func TestKeyFilesInTheManual(t *testing.T) {
	for name, text := range testenv.Examples(t, testenv.KeyFile) {
		if _, err := parseKeys(name, []byte(text)); err != nil {
			t.Error(err)
		}
	}
}

func TestLoadKeys(t *testing.T) {
	path := filepath.Join(t.TempDir(), "keys")
	if err := os.WriteFile(path, []byte(keyFile), 0o600); err != nil {
		t.Fatal(err)
	}
	keys, err := LoadKeys(path)
	if err != nil {
		t.Fatal(err)
	}
	wantEqual(t, []Key{
		{ID: 1<<48 - 1, Algorithm: HMACSHA256, Secret: Secret("swordfish"), SendFrom: time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)},
		{Algorithm: HMACMD5, Secret: Secret("007")},
	}, keys)

	for _, verb := range []string{"%v", "%s", "%#v", "%x", "%d", "%q"} {
		wantEqual(t, "[secret]", fmt.Sprintf(verb, keys[0].Secret))
	}
	if text, _ := json.Marshal(keys[0]); !strings.Contains(string(text), `"Secret":"[secret]"`) {
		t.Errorf("JSON shows %s", text)
	}

	for _, mode := range []os.FileMode{0o640, 0o604, 0o620} {
		if err := os.Chmod(path, mode); err != nil {
			t.Fatal(err)
		}
		if _, err := LoadKeys(path); !strings.Contains(fmt.Sprint(err), "chmod 600 "+path) {
			t.Errorf("mode %v: %v", mode, err)
		}
	}
}

func TestKeyFaults(t *testing.T) {
	const key = "- {id: 1, algorithm: hmac-md5, secret: a"
	for text, want := range map[string]string{
		"":                      "has 0 keys",
		key + "}\n" + key + "}": "f:2:8: id: 1 is already used on line 1",
		key + ", send-from: 2031-01-01T00:00:00Z, send-until: 2030-01-01T00:00:00Z}":    "later than send-from",
		key + ", send-until: 2031-01-01T00:00:00Z, accept-until: 2030-01-01T00:00:00Z}": "before send-until",
		"- {id: 0x1000000000000, algorithm: hmac-md5, secret: a}":                       "use 0 to 281474976710655",
		"- {id: 1, algorithm: sha1, secret: a}":                                         "valid: hmac-md5, hmac-sha-256",
		"- {id: 1, algorithm: hmac-md5, secret: ''}":                                    "secret: is empty",
	} {
		if _, err := parseKeys("f", []byte(text)); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s\n got %v\nwant %s", text, err, want)
		}
	}
}

// Whatever one slip of the keyboard does to a key file, no message shows the secret.
func TestFaultsHideSecrets(t *testing.T) {
	faults := 0
	for _, file := range []string{keyFile, "- {id: 1, algorithm: hmac-md5, secret: swordfish}\n"} {
		for i := range len(file) {
			for _, typo := range append(strings.Split("\t\n :,-[]{}\"'\\*&!|>%@#?", ""), "", ": ", "\n  ", "\n- ") {
				for _, text := range []string{file[:i] + typo + file[i:], file[:i] + typo + file[i+1:]} {
					_, err := parseKeys("f", []byte(text))
					if err == nil {
						continue
					}
					if faults++; strings.Contains(err.Error(), "swor") || strings.Contains(err.Error(), "fish") {
						t.Fatalf("%s\n%v", text, err)
					}
				}
			}
		}
	}
	if faults < 1000 {
		t.Errorf("only %d of the typos were faults", faults)
	}
}
