package main

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/cilium/ebpf/asm"
	"github.com/vishvananda/netlink"

	"lsrd/internal/mpls"
	"lsrd/internal/testenv"
)

// inLoop runs f on a loop that holds the router.
func inLoop(t *testing.T, start router, f func(*loop) error) error {
	t.Helper()
	testenv.Root(t)
	t.Setenv("TMPDIR", t.TempDir())
	return withPinnedLoop(t.Context(), func(l *loop) error {
		if err := start(l, options{}); err != nil {
			t.Fatal(err)
		}
		return f(l)
	})
}

func measureBriefly(l *loop) error {
	_, err := l.measure(64, 10*time.Millisecond)
	return err
}

// The kernel's count of frames into the reflector must equal the reflector's.
func TestReflectorAgreesWithTheKernel(t *testing.T) {
	for _, r := range []named[router]{{"bare-xdp", startBareXDP}, {"bare-afxdp", startBareAFXDP}} {
		err := inLoop(t, r.value, func(l *loop) error {
			if err := measureBriefly(l); err != nil {
				return err
			}
			c, err := l.reflector.read()
			if err != nil {
				return err
			}
			return l.mirror.ns.do(func() error {
				link, err := netlink.LinkByIndex(l.mirror.index)
				if err == nil && (c.Reflected < circling || link.Attrs().Statistics.RxPackets != c.Reflected+c.Drained) {
					t.Errorf("%s: the reflector counts %+v, the kernel %d", r.name, c, link.Attrs().Statistics.RxPackets)
				}
				return err
			})
		})
		if err != nil {
			t.Errorf("%s: %v", r.name, err)
		}
	}
}

func TestLostFramesVoidTheMeasurement(t *testing.T) {
	loseOneIn256 := func(l *loop, _ options) error {
		return attach(&l.in, &l.cleanup, parse(), asm.Instructions{
			asm.FnGetPrandomU32.Call(),
			asm.Mov.Reg(asm.R2, asm.R0),
			asm.Mov.Imm(asm.R0, xdpDrop),
			asm.And.Imm(asm.R2, 255),
			asm.JEq.Imm(asm.R2, 0, "exit"),
		}, sendAs(swapped, l.out.index))
	}
	if err := inLoop(t, loseOneIn256, measureBriefly); err == nil || !strings.Contains(err.Error(), "still circling") {
		t.Errorf("a lossy router gave %v", err)
	}
}

func TestOnlySwappedFramesCount(t *testing.T) {
	for name, c := range map[string]struct {
		sent header
		size int
	}{
		"old label":   {newHeader(reflectorIn, routerOut, mpls.NewLSE(inLabel, 0, true, 63)), 64},
		"old TTL":     {newHeader(reflectorIn, routerOut, mpls.NewLSE(outLabel, 0, true, 64)), 64},
		"old address": {newHeader(routerIn, routerOut, mpls.NewLSE(outLabel, 0, true, 63)), 64},
		"wrong size":  {swapped, 68},
	} {
		faulty := func(l *loop, _ options) error {
			return attach(&l.in, &l.cleanup, parse(), sendAs(c.sent, l.out.index))
		}
		err := inLoop(t, faulty, func(l *loop) error {
			frame, err := newFrame(c.size)
			if err := errors.Join(err, l.reflector.order(reflectorOrders{Size: 64}), l.inject(frame, 3)); err != nil {
				return err
			}
			return await(l.ctx, 5*time.Second, func() error {
				if c, err := l.reflector.read(); c != (reflectorCounts{Wrong: 3}) {
					return errors.Join(err, fmt.Errorf("the reflector counts %+v", c))
				}
				return nil
			})
		})
		if err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestRatiosArePairedByRound(t *testing.T) {
	if got, want := (samples{8, 1, 3, 9}).over(samples{2, 1, 1, 1}).String(), "3.500 (1.000 to 9.000)"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
