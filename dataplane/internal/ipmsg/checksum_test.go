package ipmsg

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"lsrd/internal/checksum"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

func TestChecksumMatchesGopacket(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	for n := range 2000 {
		for _, b := range [][]byte{noise(random, n), make([]byte, n), bytes.Repeat([]byte{0xff}, n)} {
			if got, want := checksum.Of(b), gopacket.FoldChecksum(gopacket.ComputeChecksum(b, 0)); got != want {
				t.Fatalf("checksum of %x is %#x, want %#x", b, got, want)
			}
		}
	}
}

// transport returns a finished packet, and the same as a veth sender leaves it.
func transport(t *testing.T, v6, tcp bool, payload gopacket.Payload) (finished, partial []byte) {
	var segment interface {
		layer
		SetNetworkLayerForChecksum(gopacket.NetworkLayer) error
	} = &layers.UDP{SrcPort: 5, DstPort: 6}
	protocol, field := layers.IPProtocolUDP, 6
	if tcp {
		segment, protocol, field = &layers.TCP{SrcPort: 5, DstPort: 6}, layers.IPProtocolTCP, 16
	}
	header, addresses, start := gopacket.NetworkLayer(ip4(protocol)), 12, 20
	if v6 {
		header, addresses, start = ip6(protocol), 8, 40
	}
	if err := segment.SetNetworkLayerForChecksum(header); err != nil {
		t.Fatal(err)
	}
	finished = build(t, header.(layer), segment, payload)
	partial = bytes.Clone(finished)
	pseudo := gopacket.ComputeChecksum(finished[addresses:start], uint32(protocol)+uint32(len(finished)-start))
	be.PutUint16(partial[start+field:], ^gopacket.FoldChecksum(pseudo))
	return finished, partial
}

func expectFinish(t *testing.T, name string, packet, want []byte) {
	t.Helper()
	got := padded(packet)
	if found := FinishChecksum(got); !bytes.Equal(got, padded(want)) || found == bytes.Equal(packet, want) {
		t.Fatalf("%s: found %t\n got %x\nwant %x", name, found, got, want)
	}
}

func TestFinishChecksum(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	for i := range 1000 {
		finished, partial := transport(t, i&1 != 0, i&2 != 0, noise(random, random.IntN(1500)))
		expectFinish(t, "partial", partial, finished)
		expectFinish(t, "finished", finished, finished)
		finished[len(finished)-1]++
		expectFinish(t, "damaged", finished, finished)
	}
}

func TestFinishChecksumEdges(t *testing.T) {
	// A payload that holds the checksum of the rest makes the checksum zero.
	finished, _ := transport(t, false, false, gopacket.Payload{0, 0})
	finished, partial := transport(t, false, false, finished[26:28])
	be.PutUint16(finished[26:], 0xffff)
	expectFinish(t, "UDP that sums to zero", partial, finished)

	be.PutUint16(finished[26:], 0)
	expectFinish(t, "UDP without a checksum", finished, finished)

	be.PutUint16(partial[6:], moreFragments)
	sealV4(partial, 20)
	expectFinish(t, "fragment", partial, partial)

	behind := func(p []byte, kind byte, extension ...byte) []byte {
		p = slices.Concat(p[:40], extension, p[40:])
		p[6] = kind
		be.PutUint16(p[4:], uint16(len(p)-40))
		return p
	}
	viaWaypoint := func(p []byte) []byte {
		p = behind(p, protoRouting, slices.Concat([]byte{protoTCP, 2, 4, 1, 0, 0, 0, 0}, p[24:40])...)
		copy(p[24:], router6.AsSlice())
		return p
	}
	finished, partial = transport(t, true, true, gopacket.Payload("odd"))
	expectFinish(t, "segment routing", viaWaypoint(partial), viaWaypoint(finished))
	partial = behind(partial, protoFragment, protoTCP, 0, 0, 1, 0, 0, 0, 7)
	expectFinish(t, "IPv6 fragment", partial, partial)
}

func BenchmarkChecksum(b *testing.B) {
	packet := make([]byte, 1500)
	b.SetBytes(int64(len(packet)))
	for b.Loop() {
		checksum.Of(packet)
	}
}
