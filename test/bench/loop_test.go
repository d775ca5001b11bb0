package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cilium/ebpf/asm"
	"github.com/vishvananda/netlink"

	"lsrd/internal/seq"
	"lsrd/internal/testenv"
)

// inLoop runs f on a loop that holds the router.
func inLoop(t *testing.T, x exchange, start router, f func(*loop) error) error {
	t.Helper()
	testenv.Root(t)
	t.Setenv("TMPDIR", t.TempDir())
	return withLoop(t.Context(), options{frames: defaultFrames}, together(), x, func(l *loop) error {
		if err := start(l, daemon{binary: os.Getenv("LSRD")}); err != nil {
			t.Fatal(err)
		}
		return f(l)
	})
}

func measureBriefly(l *loop) error {
	_, err := l.measure(10 * time.Millisecond)
	return err
}

// The kernel's count of frames into the reflector must equal the reflector's.
func TestReflectorAgreesWithTheKernel(t *testing.T) {
	for _, r := range []named[router]{{"bare-xdp", startBareXDP}, {"bare-afxdp", startBareAFXDP}} {
		err := inLoop(t, swapping(64), r.value, func(l *loop) error {
			if err := measureBriefly(l); err != nil {
				return err
			}
			c, err := l.reflector.read()
			if err != nil {
				return err
			}
			return l.mirror.ns.do(func() error {
				link, err := netlink.LinkByIndex(l.mirror.index)
				if err == nil && (c.Reflected < l.frames || link.Attrs().Statistics.RxPackets != c.Reflected+c.Drained) {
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
	loseOneIn256 := func(l *loop, _ daemon) error {
		return l.attach(&l.in, parse(l.exchange.in), asm.Instructions{
			asm.FnGetPrandomU32.Call(),
			asm.Mov.Reg(asm.R2, asm.R0),
			asm.Mov.Imm(asm.R0, xdpDrop),
			asm.And.Imm(asm.R2, 255),
			asm.JEq.Imm(asm.R2, 0, "exit"),
		}, rewrite(l.exchange.in, l.exchange.out), redirect(&l.out))
	}
	if err := inLoop(t, swapping(64), loseOneIn256, measureBriefly); err == nil || !strings.Contains(err.Error(), "still circling") {
		t.Errorf("a lossy router gave %v", err)
	}
}

// judge has a router that changes nothing pass frames to the reflector, and
// waits for the counts.
func judge(t *testing.T, x exchange, frames [][]byte, want reflectorCounts) {
	t.Helper()
	wire := func(l *loop, _ daemon) error { return l.attach(&l.in, parse(x.out), redirect(&l.out)) }
	err := inLoop(t, x, wire, func(l *loop) error {
		err := l.reflector.drain(true)
		for _, b := range frames {
			err = errors.Join(err, l.inject(frame{bytes: b}, 1))
		}
		return errors.Join(err, await(l.ctx, patience, func() error {
			if c, err := l.reflector.read(); c != want {
				return errors.Join(err, fmt.Errorf("the reflector counts %+v, not %+v", c, want))
			}
			return nil
		}))
	})
	if err != nil {
		t.Error(err)
	}
}

func flipped(b []byte, at int) []byte {
	b = slices.Clone(b)
	b[at] ^= 1
	return b
}

func TestOnlyCorrectFramesCount(t *testing.T) {
	for _, x := range []exchange{swapping(64), pushing(64), popping(1400)} {
		good := x.out.bytes
		frames := [][]byte{good, append(slices.Clone(good), 0), flipped(good, x.out.ipAt+ttlAt), flipped(good, x.out.ipAt+ttlAt+2)}
		for at := range x.out.ipAt {
			if at < macsLen || at >= ethLen {
				frames = append(frames, flipped(good, at))
			}
		}
		judge(t, x, frames, reflectorCounts{Drained: 1, Wrong: uint64(len(frames) - 1)})
	}
}

func TestOnlyIntactFramesInSequenceCount(t *testing.T) {
	x := sequencing(64)
	const lastOfLap = 1<<20 - 16 - 1
	numbered := func(kind seq.Type, n seq.Num) []byte {
		b := slices.Clone(x.out.bytes)
		seq.Seal(b[sequenceAt:], kind, seq.ID{Epoch: 7, Num: lastOfLap + n})
		return b
	}
	judge(t, x, [][]byte{
		numbered(seq.IPv4, 0), numbered(seq.Control, 0), numbered(seq.IPv4, 1), numbered(seq.IPv4, 2),
		numbered(seq.IPv4, 2), numbered(seq.IPv4, 4), flipped(numbered(seq.IPv4, 5), checkAt), flipped(numbered(seq.IPv4, 6), lapAt),
	}, reflectorCounts{Drained: 3, Wrong: 4, Next: 16 + 6})
}

func TestRatiosArePairedByRound(t *testing.T) {
	if got, want := fmt.Sprint(samples{8, 1, 3, 9}.over(samples{2, 1, 1, 1})), "3.500 (1.000 to 9.000)"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
