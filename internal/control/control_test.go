package control

import (
	"context"
	"errors"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

type fakeRouter struct{ Router }

func (fakeRouter) LSPs(_ context.Context, name string) ([]LSP, error) {
	return []LSP{{Name: name}}, nil
}

func (fakeRouter) Reload(context.Context) error { return errors.New("a:1:1: bad\na:2:1: worse") }

func serve(t *testing.T, path string) {
	t.Helper()
	s, err := Listen(path)
	if err != nil {
		t.Fatal(err)
	}
	done := make(chan error)
	go func() { done <- s.Serve(t.Context(), fakeRouter{NewClient(path)}) }()
	t.Cleanup(func() {
		if err := <-done; err != nil {
			t.Error(err)
		}
		s.Close()
		if left, _ := os.ReadDir(filepath.Dir(path)); len(left) > 0 {
			t.Errorf("left behind: %v", left)
		}
	})
}

func TestAnswersAndErrorsArriveWhole(t *testing.T) {
	path := filepath.Join(t.TempDir(), "s")
	serve(t, path)
	c := NewClient(path)

	const name = "a b&name=c/#?"
	if lsps, err := c.LSPs(t.Context(), name); err != nil || len(lsps) != 1 || lsps[0].Name != name {
		t.Errorf("LSPs(%q) = %v, %v", name, lsps, err)
	}
	if err := c.Reload(t.Context()); err == nil || err.Error() != "a:1:1: bad\na:2:1: worse" {
		t.Errorf("Reload: %v", err)
	}
}

func TestSocketIsTheOwnersAlone(t *testing.T) {
	path := filepath.Join(t.TempDir(), "s")
	serve(t, path)
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("socket: %v, %v; want mode 0600", info, err)
	}
	if _, err := Listen(path); err == nil || !strings.Contains(err.Error(), "another lsrd") {
		t.Errorf("second Listen: %v", err)
	}
}

func TestDeadDaemonsSocketIsReplaced(t *testing.T) {
	path := filepath.Join(t.TempDir(), "s")
	dead, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
	if err != nil {
		t.Fatal(err)
	}
	dead.SetUnlinkOnClose(false)
	dead.Close()
	if _, err := NewClient(path).LSPs(t.Context(), ""); err == nil || !strings.Contains(err.Error(), "lsrd run") {
		t.Errorf("client of a dead daemon: %v", err)
	}

	serve(t, path)
	if _, err := NewClient(path).LSPs(t.Context(), ""); err != nil {
		t.Error(err)
	}
}

func TestOtherFileIsNotReplaced(t *testing.T) {
	path := filepath.Join(t.TempDir(), "notes")
	if err := os.WriteFile(path, []byte("keep"), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := Listen(path); err == nil {
		t.Error("Listen took the place of a regular file")
	}
	if got, _ := os.ReadFile(path); string(got) != "keep" {
		t.Errorf("file now holds %q", got)
	}
}
