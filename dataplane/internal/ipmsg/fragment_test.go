package ipmsg

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"testing"

	"lsrd/internal/checksum"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/ip4defrag"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/net/ipv4"
)

var (
	routerAlert = layers.IPv4Option{OptionType: 148, OptionLength: 4, OptionData: []byte{0, 0}}
	sourceRoute = layers.IPv4Option{OptionType: 131, OptionLength: 7, OptionData: []byte{4, 10, 0, 0, 9}}
	recordRoute = layers.IPv4Option{OptionType: 7, OptionLength: 7, OptionData: []byte{4, 0, 0, 0, 0}}
	noOperation = layers.IPv4Option{OptionType: 1, OptionLength: 1}
)

func cut(t *testing.T, packet []byte, mtu int) (pieces [][]byte) {
	t.Helper()
	f, err := Fragment(packet, mtu)
	if err != nil {
		t.Fatal(err)
	}
	for range f.Len() {
		buf := bytes.Repeat([]byte{0xaa}, mtu)
		n, err := f.Next(buf)
		if n == 0 || err != nil {
			t.Fatalf("piece %d at MTU %d: %d, %v", len(pieces), mtu, n, err)
		}
		pieces = append(pieces, buf[:n])
	}
	if n, err := f.Next(nil); n != 0 || err != nil {
		t.Fatalf("after the last piece: %d, %v", n, err)
	}
	return pieces
}

// checkPieces checks that the pieces tile the packet's data.
func checkPieces(t *testing.T, packet []byte, pieces [][]byte) {
	t.Helper()
	whole, err := ipv4.ParseHeader(packet)
	if err != nil {
		t.Fatal(err)
	}
	var data []byte
	for i, piece := range pieces {
		flags := whole.Flags
		if i < len(pieces)-1 {
			flags |= ipv4.MoreFragments
		}
		h, err := ipv4.ParseHeader(piece)
		if err != nil || h.TotalLen != len(piece) || h.Flags != flags || h.ID != whole.ID ||
			h.FragOff*8 != whole.FragOff*8+len(data) || checksum.Of(piece[:h.Len]) != 0 {
			t.Fatalf("piece %d of %v is %v, %v", i, whole, h, err)
		}
		data = append(data, piece[h.Len:]...)
	}
	if !bytes.Equal(data, packet[whole.Len:whole.TotalLen]) {
		t.Fatalf("the pieces of %v hold other data", whole)
	}
}

func TestFragmentsOfFragmentsReassemble(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	for range 500 {
		payload := noise(random, 1600+random.IntN(2000))
		packet := padded(build(t, ip4(253), payload))
		var pieces [][]byte
		second := 68 + random.IntN(1500)
		for _, piece := range cut(t, packet, 68+random.IntN(1500)) {
			pieces = append(pieces, cut(t, padded(piece), second)...)
		}
		checkPieces(t, packet, pieces)

		var whole *layers.IPv4
		var err error
		defragmenter := ip4defrag.NewIPv4Defragmenter()
		for _, piece := range pieces {
			if whole, err = defragmenter.DefragIPv4(decode(t, piece, 1).NetworkLayer().(*layers.IPv4)); err != nil {
				t.Fatal(err)
			}
		}
		if whole == nil || !bytes.Equal(whole.Payload, payload) {
			t.Fatal("gopacket did not reassemble the payload")
		}
	}
}

func TestOnlyCopiedOptionsAreInLaterPieces(t *testing.T) {
	h := ip4(253)
	h.Options = []layers.IPv4Option{recordRoute, noOperation, sourceRoute, routerAlert}
	packet := build(t, h, make(gopacket.Payload, 188))
	pieces := cut(t, packet, 100)
	checkPieces(t, packet, pieces)
	copied := []byte{131, 7, 4, 10, 0, 0, 9, 148, 4, 0, 0, 0}
	if len(pieces) != 3 { // 56, 64 and 68 bytes of data
		t.Fatalf("%d pieces, want 3", len(pieces))
	}
	for i, want := range [][]byte{packet[20:40], copied, copied} {
		if got := pieces[i][20 : pieces[i][0]&0xf*4]; !bytes.Equal(got, want) {
			t.Errorf("piece %d has options %x, want %x", i, got, want)
		}
	}
}

func TestFragmentRefusals(t *testing.T) {
	payload := make(gopacket.Payload, 200)
	df, far, alert := ip4(253), ip4(253), ip4(253)
	df.Flags, far.FragOffset, alert.Options = layers.IPv4DontFragment, 8180, []layers.IPv4Option{routerAlert}
	badOption := build(t, alert, payload)
	badOption[21] = 5
	sealV4(badOption, 24)
	for name, c := range map[string]struct {
		packet []byte
		mtu    int
		want   error
	}{
		"DF":                {build(t, df, payload), 219, ErrDontFragment},
		"DF, only padding":  {padded(build(t, df, payload)), 220, nil},
		"IPv6":              {build(t, ip6(253), payload), 100, ErrDontFragment},
		"tiny MTU":          {build(t, alert, payload), 31, ErrTinyMTU},
		"past 65,535 bytes": {build(t, far, payload), 100, ErrMalformed},
		"overlong option":   {badOption, 100, ErrMalformed},
	} {
		if _, err := Fragment(c.packet, c.mtu); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
	f, _ := Fragment(build(t, ip4(253), payload), 100)
	if _, err := f.Next(make([]byte, 99)); !errors.Is(err, ErrShortBuffer) || f.Len() != 3 {
		t.Errorf("short buffer: %v, with %d pieces left", err, f.Len())
	}
}
