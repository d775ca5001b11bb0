package main

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/cilium/ebpf/asm"

	"lsrd/internal/xsk/xsktest"
)

// XDP's verdicts, and the registers that hold a frame's bounds and its context.
const (
	xdpDrop = 1
	xdpPass = 2

	data    = asm.R6
	dataEnd = asm.R7
	xdpMD   = asm.R8
)

// word returns four bytes as a load from a frame gives them.
func (f frame) word(at int) int32 { return int32(binary.NativeEndian.Uint32(f.bytes[at:])) }

func (f frame) etherType() int32 { return int32(binary.NativeEndian.Uint16(f.bytes[macsLen:])) }

// linkWords returns the offsets of the addresses and the labels.
func (f frame) linkWords() []int {
	offsets := []int{0, 4, 8}
	for i := range f.labels {
		offsets = append(offsets, ethLen+4*i)
	}
	return offsets
}

// bounds reads a frame's bounds from a context, and exits unless it has n bytes.
func bounds(context asm.Register, n int) asm.Instructions {
	return asm.Instructions{
		asm.LoadMem(data, context, 0, asm.Word),
		asm.LoadMem(dataEnd, context, 4, asm.Word),
		asm.Mov.Reg(asm.R2, data),
		asm.Add.Imm(asm.R2, int32(n)),
		asm.JGT.Reg(asm.R2, dataEnd, "exit"),
	}
}

// parse passes to the kernel all but frames with f's EtherType and room for its
// headers. To exit after it is to drop the frame.
func parse(f frame) asm.Instructions {
	return slices.Concat(asm.Instructions{asm.Mov.Imm(asm.R0, xdpPass)}, bounds(asm.R1, f.ipAt+stampAt+stampLen), asm.Instructions{
		asm.LoadMem(asm.R2, data, macsLen, asm.Half),
		asm.JNE.Imm(asm.R2, f.etherType(), "exit"),
		asm.Mov.Imm(asm.R0, xdpDrop),
	})
}

// expect jumps to a label unless the words at the offsets are those of f.
func expect(f frame, otherwise string, offsets ...int) (program asm.Instructions) {
	for _, at := range offsets {
		program = append(program,
			asm.LoadMem(asm.R2, data, int16(at), asm.Word),
			asm.JNE.Imm32(asm.R2, f.word(at), otherwise))
	}
	return program
}

// expectAll goes to "wrong" unless the frame has f's addresses, labels, IP TTL and
// checksum, and length.
func expectAll(f frame) asm.Instructions {
	return append(expect(f, "wrong", append(f.linkWords(), f.ipAt+ttlAt)...),
		asm.Mov.Reg(asm.R2, dataEnd),
		asm.Sub.Reg(asm.R2, data),
		asm.JNE.Imm(asm.R2, int32(len(f.bytes)), "wrong"))
}

// rewrite turns one frame into another. If their lengths differ it needs xdpMD.
func rewrite(from, to frame) (program asm.Instructions) {
	if from.ipAt != to.ipAt {
		program = append(asm.Instructions{
			asm.Mov.Reg(asm.R1, xdpMD),
			asm.Mov.Imm(asm.R2, int32(from.ipAt-to.ipAt)),
			asm.FnXdpAdjustHead.Call(),
			asm.Mov.Imm(asm.R0, xdpDrop),
		}, bounds(xdpMD, to.ipAt+ipLen)...)
		program = append(program, asm.StoreImm(data, macsLen, int64(to.etherType()), asm.Half))
	}
	offsets := to.linkWords()
	if from.word(from.ipAt+ttlAt) != to.word(to.ipAt+ttlAt) {
		offsets = append(offsets, to.ipAt+ttlAt)
	}
	for _, at := range offsets {
		program = append(program, asm.StoreImm(data, int16(at), int64(to.word(at)), asm.Word))
	}
	return program
}

// redirect sends the frame out of a port, and ends with the label "exit".
func redirect(to *port) asm.Instructions {
	return asm.Instructions{
		asm.Mov.Imm(asm.R1, int32(to.index)),
		asm.Mov.Imm(asm.R2, 0),
		asm.FnRedirect.Call(),
		asm.Return().WithSymbol("exit"),
	}
}

// attach runs a program on a port until the loop is removed.
func (l *loop) attach(p *port, parts ...asm.Instructions) error {
	return p.ns.do(func() error {
		link, err := xsktest.Attach(p.index, slices.Concat(parts...))
		if err == nil {
			l.cleanup.push(link.Close)
		}
		return err
	})
}

// enableRedirect lets XDP transmit on a cabled port. Many drivers make the queues
// for that only while they have a program.
func (l *loop) enableRedirect(p *port) error {
	if l.ports == nil {
		return nil
	}
	return l.attach(p, asm.Instructions{asm.Mov.Imm(asm.R0, xdpPass), asm.Return()})
}

// startBareXDP is the least that an XDP router can do: no table, no counter.
func startBareXDP(l *loop, _ daemon) error {
	x := l.exchange
	return errors.Join(l.enableRedirect(&l.out),
		l.attach(&l.in, parse(x.in), expect(x.in, "exit", ethLen), rewrite(x.in, x.out), redirect(&l.out)))
}
