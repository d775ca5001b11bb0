package main

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"

	"lsrd/internal/mpls"
	"lsrd/internal/seq"
)

// reflector counts the frames that the router has handled correctly, undoes its
// work, and sends them round again.
type reflector struct {
	draining *ebpf.Map // written only by us. Not zero: count frames, and keep them
	counts   *ebpf.Map // written only by the program, which one queue runs in turn
	delays   *ebpf.Map // the histogram of the frames that were drained
}

type reflectorCounts struct {
	Reflected, Drained, Wrong uint64
	Next                      uint64 // the sequence label that is due, or zero before the first
}

// The offsets in reflectorCounts.
const reflectedAt, drainedAt, wrongAt, nextAt = 0, 8, 16, 24

// newVariable makes a map of one value, which lasts as long as the loop.
func (l *loop) newVariable(value any) (*ebpf.Map, error) {
	m, err := ebpf.NewMap(&ebpf.MapSpec{Type: ebpf.Array, KeySize: 4, ValueSize: uint32(binary.Size(value)), MaxEntries: 1})
	if err != nil {
		return nil, fmt.Errorf("create a BPF map: %w", err)
	}
	l.cleanup.push(m.Close)
	return m, nil
}

func (l *loop) startReflector() error {
	draining, drainingErr := l.newVariable(uint32(0))
	counts, countsErr := l.newVariable(reflectorCounts{})
	delays, delaysErr := l.newVariable(histogram{})
	if err := errors.Join(drainingErr, countsErr, delaysErr, l.enableRedirect(&l.back)); err != nil {
		return err
	}
	l.reflector = reflector{draining, counts, delays}

	r, x, drop := l.reflector, l.exchange, asm.Instructions{asm.Return()}
	check := expectAll(x.out)
	if x.sequenced {
		check = slices.Concat(skipProbes(), check, r.expectSequence(x.out))
	}
	return l.attach(&l.mirror,
		asm.Instructions{asm.Mov.Reg(xdpMD, asm.R1)},
		parse(x.out), check,
		asm.Instructions{
			asm.LoadMapValue(asm.R1, r.draining.FD(), 0),
			asm.LoadMem(asm.R2, asm.R1, 0, asm.Word),
			asm.JNE.Imm(asm.R2, 0, "drained"),
		},
		r.count("reflected", reflectedAt), rewrite(x.out, x.in), redirect(&l.back),
		r.count("drained", drainedAt), recordAge(x.out, r.delays), drop,
		r.count("wrong", wrongAt), drop)
}

// count adds one to a counter, under a label.
func (r reflector) count(label string, offset uint32) asm.Instructions {
	return asm.Instructions{
		asm.LoadMapValue(asm.R1, r.counts.FD(), offset).WithSymbol(label),
		asm.LoadMem(asm.R2, asm.R1, 0, asm.DWord),
		asm.Add.Imm(asm.R2, 1),
		asm.StoreMem(asm.R1, 0, asm.R2, asm.DWord),
	}
}

// The offsets in a sequenced frame: see docs/wire-format.md.
const (
	sequenceAt = ethLen + mpls.LSELen + 4*iota
	epochAt
	lapAt
	checkAt
)

// skipProbes drops the control messages that GLRP sends after a burst.
func skipProbes() asm.Instructions {
	return asm.Instructions{
		asm.LoadMem(asm.R2, data, epochAt, asm.Byte),
		asm.JEq.Imm(asm.R2, int32(seq.Control), "exit"),
	}
}

// expectSequence goes to "wrong" unless the frame has the next sequence label, and
// a control word whose check is right for f's payload.
func (r reflector) expectSequence(f frame) asm.Instructions {
	const sum, field = asm.R3, asm.R4
	load := func(to asm.Register, at int16) asm.Instructions {
		return asm.Instructions{asm.LoadMem(to, data, at, asm.Word), asm.HostTo(asm.BE, to, asm.Word)}
	}
	fold := func(shift int32) asm.Instructions {
		return asm.Instructions{asm.Mov.Reg32(field, sum), asm.RSh.Imm32(field, shift), asm.Xor.Reg32(sum, field)}
	}
	times := func(factor uint32) asm.Instructions { return asm.Instructions{asm.Mul.Imm32(sum, int32(factor))} }
	mix := slices.Concat(fold(16), times(0x85ebca6b), fold(13), times(0xc2b2ae35), fold(16))
	add := asm.Instructions{asm.Xor.Reg32(sum, field)}
	crc := crc32.Checksum(f.bytes[f.ipAt:], crc32.MakeTable(crc32.Castagnoli))

	return slices.Concat(
		load(sum, sequenceAt),
		asm.Instructions{
			asm.RSh.Imm(sum, 12),
			asm.LoadMapValue(asm.R1, r.counts.FD(), nextAt),
			asm.LoadMem(asm.R2, asm.R1, 0, asm.DWord),
			asm.Mov.Reg(field, sum),
			asm.Add.Imm(field, 1),
			asm.JLE.Imm(field, int32(mpls.MaxLabel), "same lap"),
			asm.Mov.Imm(field, int32(seq.Num(0).Label())),
			asm.StoreMem(asm.R1, 0, field, asm.DWord).WithSymbol("same lap"),
			asm.JEq.Imm(asm.R2, 0, "in turn"),
			asm.JNE.Reg(asm.R2, sum, "wrong"),
			asm.Mov.Reg32(sum, sum).WithSymbol("in turn"),
		},
		mix, load(field, epochAt), add,
		mix, load(field, lapAt), add,
		mix, asm.Instructions{asm.Xor.Imm32(sum, int32(crc))},
		mix, load(field, checkAt), asm.Instructions{asm.JNE.Reg32(sum, field, "wrong")})
}

func (r reflector) drain(on bool) error {
	var flag uint32
	if on {
		flag = 1
	}
	return r.draining.Put(uint32(0), flag)
}

func (r reflector) read() (c reflectorCounts, err error) {
	err = r.counts.Lookup(uint32(0), &c)
	return c, err
}
