package xsk_test

import (
	"slices"
	"strings"
	"testing"

	"lsrd/internal/xsk"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newUMEM(t *testing.T, c xsk.UMEMConfig) *xsk.UMEM {
	t.Helper()
	u, err := xsk.NewUMEM(c)
	check(t, err)
	t.Cleanup(func() { check(t, u.Close()) })
	return u
}

// fill gives a socket n chunks, from number first on.
func fill(u *xsk.UMEM, s *xsk.Socket, first, n int) {
	for i := range n {
		s.Fill.Put(u.ChunkAddr(first + i))
	}
	s.KickFill()
}

func TestBadShapesAreRefused(t *testing.T) {
	for want, c := range map[string]xsk.UMEMConfig{
		"want 2048 or 4096": {Chunks: 1, ChunkSize: 3000},
		"want at least 1":   {ChunkSize: 2048},
		"want 0 to 1728":    {Chunks: 1, ChunkSize: 2048, Headroom: 1729},
		"want 0 to 3776":    {Chunks: 1, ChunkSize: 4096, Headroom: -1},
	} {
		if _, err := xsk.NewUMEM(c); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("NewUMEM(%+v) = %v, want %q", c, err, want)
		}
	}
	u := newUMEM(t, xsk.UMEMConfig{Chunks: 1, ChunkSize: 2048})
	for _, size := range []int{0, -4, 3, 1 << 17} {
		if _, _, err := u.OpenInMemory(size); err == nil {
			t.Errorf("ring size %d was accepted", size)
		}
	}
}

func TestFrameCannotGrowIntoTheNextChunk(t *testing.T) {
	u := newUMEM(t, xsk.UMEMConfig{Chunks: 3, ChunkSize: 2048})
	frame := u.Frame(xsk.Desc{Addr: 2048 + 300, Len: 60})
	if len(frame) != 60 || cap(frame) != 2048-300 || &frame[0] != &u.Chunk(4095)[300] {
		t.Errorf("frame has length %d and capacity %d, or is misplaced", len(frame), cap(frame))
	}
}

func TestInMemoryKernel(t *testing.T) {
	u := newUMEM(t, xsk.UMEMConfig{Chunks: 4, ChunkSize: 2048, Headroom: 64})
	s, k, err := u.OpenInMemory(2)
	check(t, err)
	receive := func(frame string, want bool, why string) {
		t.Helper()
		if got := k.Receive([]byte(frame)); got != want {
			t.Fatalf("Receive = %v %s", got, why)
		}
	}
	var sent []string
	echo := func() {
		s.RX.Release(s.TX.PutAll(s.RX.Peek(2)))
		_, err := s.Kick()
		check(t, err)
		k.Transmit(func(frame []byte) { sent = append(sent, string(frame)) })
	}

	receive("lost", false, "with no chunk")
	fill(u, s, 0, 2)
	receive(strings.Repeat("x", u.MaxFrame()+1), false, "for an oversize frame")
	receive("one", true, "with a chunk")
	receive("two", true, "with a chunk")
	fill(u, s, 2, 1)
	receive("lost", false, "with a full RX ring")
	echo()
	receive("three", true, "with room again")
	echo()
	if want := []string{"one", "two"}; !slices.Equal(sent, want) {
		t.Fatalf("sent %q into a completion ring of 2, want %q", sent, want)
	}
	if got, want := s.Completion.Peek(2), []xsk.Addr{320, 2048 + 320}; !slices.Equal(got, want) {
		t.Fatalf("completed %v, want %v", got, want)
	}
	s.Completion.Release(2)
	echo()
	if want := []string{"one", "two", "three"}; !slices.Equal(sent, want) {
		t.Fatalf("sent %q, want %q", sent, want)
	}
}
