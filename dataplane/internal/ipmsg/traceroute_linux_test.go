package ipmsg

import (
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"lsrd/internal/testenv"
)

// The real traceroute, in a namespace whose only link is a TUN device on which
// every packet expires under two labels, must print those labels.
func TestTracerouteShowsLabels(t *testing.T) {
	testenv.Root(t)
	ip, traceroute := testenv.Tool(t, "ip"), testenv.Tool(t, "traceroute")
	runtime.LockOSThread() // for good: the thread and its namespace end with the test
	if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
		t.Fatal(err)
	}
	tun := openTUN(t, "lsp")
	var responder sync.WaitGroup
	defer responder.Wait()
	defer tun.Close()
	responder.Go(func() {
		in, out := make([]byte, 1500), make([]byte, maxErrorLen)
		for n, err := tun.Read(in); err == nil; n, err = tun.Read(in) {
			if n, err := TimeExceeded(out, routerFor(in), Offender{Packet: in[:n], Stack: twoLabels}); err == nil {
				if _, err := tun.Write(out[:n]); err != nil {
					t.Error(err)
				}
			}
		}
	})

	run := func(program, args string) string {
		out, err := exec.CommandContext(t.Context(), program, strings.Fields(args)...).CombinedOutput()
		if err != nil {
			t.Fatalf("%s %s: %v: %s", program, args, err, out)
		}
		return string(out)
	}
	run(ip, "link set lsp up")
	run(ip, "address add 10.255.0.1/24 dev lsp")
	run(ip, "address add 2001:db8::1/64 dev lsp nodad")
	// The kernel adds the local route later, from a work item, and drops the errors until then.
	for deadline := time.Now().Add(time.Minute); run(ip, "-6 route show table local 2001:db8::1") == ""; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the IPv6 address has no local route")
		}
	}
	for _, target := range []string{"10.255.0.9", "2001:db8::9"} {
		for _, probe := range []string{target, target + " 1000", "-I " + target, "-T " + target} {
			const want = "<MPLS:L=1000,E=5,S=0,T=1/L=2000,E=0,S=1,T=64>"
			if out := run(traceroute, "-e -n -q 1 -m 1 "+probe); !strings.Contains(out, want) {
				t.Errorf("traceroute %s does not show %s:\n%s", probe, want, out)
			}
		}
	}
}

func openTUN(t *testing.T, name string) *os.File {
	request, err := unix.NewIfreq(name)
	if err != nil {
		t.Fatal(err)
	}
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		testenv.Missing(t, "needs /dev/net/tun: %v", err)
	}
	if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
		unix.Close(fd)
		t.Fatal(err)
	}
	return os.NewFile(uintptr(fd), name)
}
