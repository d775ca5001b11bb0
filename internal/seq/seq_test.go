package seq_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"lsrd/internal/mpls"
	"lsrd/internal/seq"
	"lsrd/internal/seq/seqtest"
)

func TestMain(m *testing.M) { seqtest.Main(m) }

// The examples of docs/wire-format.md.
func TestWireExamples(t *testing.T) {
	seal := func(payload string, typ seq.Type, id seq.ID) seq.Packet {
		return seq.Seal(append(make([]byte, seq.Overhead), payload...), typ, id)
	}
	a := seal("123456789", seq.IPv4, seq.ID{Epoch: 0xabcdef, Num: 0})
	b := seal("abc", seq.IPv6, seq.ID{Epoch: 0x123456, Num: 1048565})
	for want, got := range map[string][]byte{
		"0001010001abcdef00090000139f6058313233343536373839":         a,
		"0001510002123456000300019dd8f702616263":                     b,
		"000100000001510003b9f9b9000a00018e47975a505050343536373839": seq.Combine(make([]byte, 64), a, b),
	} {
		if hex.EncodeToString(got) != want {
			t.Errorf("got %x, want %s", got, want)
		}
	}
}

func TestNumbersWrapAndSkipReservedLabels(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n := seqtest.Start(t)
		d := rapid.Int64Range(-1<<34, 1<<34).Draw(t, "d")
		if m := n.Add(d); m.Sub(n) != d || n.Sub(m) != -d {
			t.Fatalf("%d + %d = %d, which is %d away", n, d, m, m.Sub(n))
		}
		for range 20 {
			want := n.Label() + 1
			if want > mpls.MaxLabel {
				want = 16
			}
			n = n.Add(1)
			if id := (seq.ID{Epoch: seq.MaxEpoch, Num: n}); n.Label() != want || seqtest.Packet(id, 0).ID() != id {
				t.Fatalf("%d: label %d, want %d; read back as %v", n, n.Label(), want, seqtest.Packet(id, 0).ID())
			}
		}
	})
}

func TestNumberer(t *testing.T) {
	n := seq.NewNumberer(0xff000007)
	if _, ok := n.Last(); ok {
		t.Error("a last number before the first")
	}
	for i := range seq.Num(3) {
		got := n.Number(make([]byte, 20), seq.Labels).ID()
		if last, ok := n.Last(); got != (seq.ID{Epoch: 7, Num: i}) || last != got || !ok {
			t.Errorf("packet %d is %v, last is %v", i, got, last)
		}
	}
}

func TestCheckCoversAllButMarksAndTTL(t *testing.T) {
	sealed := seqtest.Packet(seq.ID{Epoch: 9, Num: 77}, 30)
	for bit := range 8 * len(sealed) {
		b := append(slices.Clone(sealed), make([]byte, 300)...)
		b[bit/8] ^= 0x80 >> (bit % 8)
		p, err := seq.Parse(b)
		if free := bit >= 20 && bit < 32 && bit != 23; free != (err == nil && p.Intact()) {
			t.Errorf("bit %d: accepted is %v", bit, !free)
		}
	}
	sealed.SetMarks(seq.Overtaking)
	if sealed.Marks() != seq.Overtaking || !sealed.Intact() {
		t.Error("marking spoils the packet")
	}
}

func TestParseSaysWhy(t *testing.T) {
	plain := seqtest.Packet(seq.ID{}, 8)
	coded := seq.Combine(make([]byte, 64), plain, nil)
	with := func(b []byte, at int, v byte) []byte { b = slices.Clone(b); b[at] = v; return b }
	for i, c := range []struct {
		b    []byte
		want error
	}{
		{plain[:15], seq.ErrTruncated},
		{plain[:23], seq.ErrTruncated},
		{with(plain, 1, 0), seq.ErrLabel},
		{with(plain, 4, 0x41), seq.ErrControlWord},
		{with(plain, 4, 0), seq.ErrControlWord},
		{coded[:19], seq.ErrTruncated},
		{with(coded, 1, 0), seq.ErrLabel},
		{with(coded, 6, 0x31), seq.ErrLabel},
		{with(coded, 6, 0), seq.ErrLabel},
		{with(coded, 8, 0x61), seq.ErrControlWord},
	} {
		_, err := seq.Parse(c.b)
		if seq.IsCoded(c.b) {
			_, err = seq.ParseCoded(c.b)
		}
		if !errors.Is(err, c.want) {
			t.Errorf("case %d: got %v, want %v", i, err, c.want)
		}
	}
}

// The wrong partner has the right label and length, which a bare CRC would pass.
func TestExtractNeedsTheRightPartner(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		size := rapid.OneOf(rapid.Just(100), rapid.IntRange(0, 1500))
		own := seqtest.Packet(seq.ID{Epoch: 1, Num: seqtest.Start(t)}, size.Draw(t, "own"))
		id := seq.ID{Epoch: 2, Num: seqtest.Start(t)}
		partner := seqtest.Packet(id, size.Draw(t, "partner"))
		at := seq.Position(rapid.IntRange(0, 1).Draw(t, "at"))
		var pair [2]seq.Packet
		pair[at], pair[at.Other()] = own, partner
		c := seq.Combine(make([]byte, 1600), pair[0], pair[1])
		c = append(c, rapid.SliceOfN(rapid.Byte(), 0, 40).Draw(t, "padding")...)

		before := slices.Clone(c)
		for _, wrong := range []seq.ID{{Epoch: 3, Num: id.Num}, id.Add(1<<20 - 16)} {
			if c.Extract(at, seqtest.Packet(wrong, len(partner.Payload()))) != nil || !bytes.Equal(c, before) {
				t.Fatalf("decoded or damaged with %v in place of %v", wrong, id)
			}
		}
		if got := c.Extract(at, partner); !bytes.Equal(got, own) {
			t.Fatalf("got %x, want %x", got, own)
		}
	})
}

func FuzzParse(f *testing.F) {
	partner := seqtest.Packet(seq.ID{Epoch: 2}, 20)
	f.Add([]byte(partner))
	f.Add([]byte(seq.Combine(make([]byte, 64), seqtest.Packet(seq.ID{Epoch: 1}, 9), partner)))
	f.Fuzz(func(t *testing.T, b []byte) {
		p, _ := seq.Parse(b)
		if c, err := seq.ParseCoded(slices.Clone(b)); err == nil {
			if p != nil {
				t.Fatal("both plain and coded")
			}
			if p = c.Extract(seq.Upper, partner); p == nil && !bytes.Equal(c, b) {
				t.Fatal("a failed Extract changed the packet")
			}
		}
		if p == nil {
			return
		}
		again := seq.Seal(slices.Clone(p), p.Type(), p.ID())
		if again.ID() != p.ID() || p.Intact() != bytes.Equal(again[mpls.LSELen:], p[mpls.LSELen:]) {
			t.Fatalf("%x seals as %x, yet Intact is %v", p, again, p.Intact())
		}
	})
}
