package main

import (
	"fmt"
	"math"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// The kernel times each frame. A tc program writes the clock into its payload on
// the way out, and the reflector adds its age to a histogram.

const (
	stampAt, stampLen = ipLen + udpLen, 8 // in the IP packet

	// A histogram has this many buckets for each power of two, which makes it exact
	// to 1%, up to some four seconds.
	perOctave, octaves = 128, 24
)

// histogram counts delays. That of d nanoseconds is halved until it is under
// 2*perOctave, and each halving moves it up by perOctave buckets.
type histogram [(octaves + 2) * perOctave]uint64

func (h *histogram) total() (n uint64) {
	for _, count := range h {
		n += count
	}
	return n
}

// quantile returns the least delay that a share q of the frames did not exceed.
func (h *histogram) quantile(q float64) time.Duration {
	i := 0
	for left := uint64(math.Ceil(q * float64(h.total()))); h[i] < left; i++ {
		left -= h[i]
	}
	halvings := max(i/perOctave-1, 0)
	return time.Duration(i-halvings*perOctave) << halvings
}

// recordAge adds the age of a frame like f to the histogram in a map.
func recordAge(f frame, delays *ebpf.Map) asm.Instructions {
	const age, base = asm.R0, asm.R2
	program := asm.Instructions{
		asm.FnKtimeGetNs.Call(),
		asm.LoadMem(asm.R1, data, int16(f.ipAt+stampAt), asm.DWord),
		asm.Sub.Reg(age, asm.R1),
		asm.Mov.Imm(base, 0),
	}
	for range octaves {
		program = append(program, asm.JLT.Imm(age, 2*perOctave, "bucket"), asm.RSh.Imm(age, 1), asm.Add.Imm(base, perOctave))
	}
	return append(program,
		asm.Mov.Imm(age, 2*perOctave-1),
		asm.Add.Reg(base, age).WithSymbol("bucket"),
		asm.LSh.Imm(base, 3),
		asm.LoadMapValue(asm.R1, delays.FD(), 0),
		asm.Add.Reg(asm.R1, base),
		asm.LoadMem(asm.R2, asm.R1, 0, asm.DWord),
		asm.Add.Imm(asm.R2, 1),
		asm.StoreMem(asm.R1, 0, asm.R2, asm.DWord),
		asm.Mov.Imm(asm.R0, xdpDrop))
}

// stampDepartures has the kernel stamp each test frame just before the driver gets it.
func (l *loop) stampDepartures() error {
	const skbData, skbDataEnd, tcActOK = 76, 80, 0
	f := l.exchange.in
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.SchedCLS, Instructions: asm.Instructions{
		asm.LoadMem(data, asm.R1, skbData, asm.Word),
		asm.LoadMem(dataEnd, asm.R1, skbDataEnd, asm.Word),
		asm.Mov.Reg(asm.R2, data),
		asm.Add.Imm(asm.R2, int32(f.ipAt+stampAt+stampLen)),
		asm.JGT.Reg(asm.R2, dataEnd, "exit"),
		asm.LoadMem(asm.R2, data, macsLen, asm.Half),
		asm.JNE.Imm(asm.R2, f.etherType(), "exit"),
		asm.FnKtimeGetNs.Call(),
		asm.StoreMem(data, int16(f.ipAt+stampAt), asm.R0, asm.DWord),
		asm.Mov.Imm(asm.R0, tcActOK).WithSymbol("exit"),
		asm.Return(),
	}})
	if err != nil {
		return fmt.Errorf("load the tc program: %w", err)
	}
	defer program.Close() // the filter holds it
	return l.back.ns.do(func() error {
		hooks := netlink.QdiscAttrs{LinkIndex: l.back.index, Handle: netlink.MakeHandle(0xffff, 0), Parent: netlink.HANDLE_CLSACT}
		egress := netlink.FilterAttrs{LinkIndex: l.back.index, Parent: netlink.HANDLE_MIN_EGRESS, Protocol: unix.ETH_P_ALL}
		if err := netlink.QdiscAdd(&netlink.Clsact{QdiscAttrs: hooks}); err != nil {
			return fmt.Errorf("add clsact: %w", err)
		}
		return netlink.FilterAdd(&netlink.BpfFilter{FilterAttrs: egress, Fd: program.FD(), DirectAction: true})
	})
}
