// Package testenv tells tests what the machine offers. What is missing skips a
// test on a developer's machine and fails it in CI.
package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Missing ends a test that cannot run here.
func Missing(tb testing.TB, format string, args ...any) {
	tb.Helper()
	if os.Getenv("CI") != "" {
		tb.Fatalf(format, args...)
	}
	tb.Skipf(format, args...)
}

// Root ends the test unless it runs as root.
func Root(tb testing.TB) {
	tb.Helper()
	if os.Geteuid() != 0 {
		Missing(tb, "needs root: run make test")
	}
}

// Tool returns the path of a program, or ends the test.
func Tool(tb testing.TB, name string) string {
	tb.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		Missing(tb, "needs %s: run make test", name)
	}
	return path
}

// Module returns the folder that holds go.mod.
func Module(tb testing.TB) string {
	tb.Helper()
	dir, err := os.Getwd()
	if err != nil {
		tb.Fatal(err)
	}
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	tb.Fatal("no go.mod above the working directory")
	return ""
}

// Captures returns the folder of other routers' packet captures. They are not
// ours to distribute, so the test is skipped where it is absent, in CI too.
func Captures(tb testing.TB) string {
	tb.Helper()
	dir := filepath.Join(Module(tb), "..", "shared", "captures")
	if _, err := os.Stat(dir); err != nil {
		tb.Skipf("no captures: %v", err)
	}
	return dir
}
