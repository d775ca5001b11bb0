package rsvp_test

import (
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"lsrd/internal/sim"
	"lsrd/internal/testenv"
	"lsrd/internal/units"
	"lsrd/rsvp"
	"lsrd/rsvp/internal/wire"
)

// A network goes through all that makes the engine speak, and tshark finds no
// fault with any packet.
func TestTsharkDissectsAll(t *testing.T) {
	tshark := testenv.Tool(t, "tshark")
	l := newLab(t, "ABCD", "BE")
	l.links["BE"].Change(func(s *sim.LinkSpec) { s.Keys = []rsvp.Key{{ID: 1, Secret: []byte("secret")}} })
	l.r('D').Configure(func(s *rsvp.Settings) { s.RefreshReduction = false })
	var packets [][]byte
	l.Tap = func(_ *sim.Router, p rsvp.Packet) bool {
		packets = append(packets, p.Data)
		return true
	}
	l.Start()
	fixed := l.tunnel(2, 10, "*D")
	fixed.FixedFilter, fixed.Affinity = true, rsvp.Affinity{ExcludeAny: 1}
	l.signal(l.tunnel(1, 10, "BCD"), fixed, l.tunnel(3, 10, "BCD", "BE"))
	l.signal(l.tunnel(1, 20, "BCD"), fixed, l.tunnel(3, 20, "BCD", "BE"))
	l.Run(time.Minute)
	l.links["CD"].Change(func(s *sim.LinkSpec) { s.Bandwidth = units.Mbit })
	l.Run(time.Second)
	l.signal()

	// Only a vendor's head puts several leaves in one Path.
	s := transit(t)
	s.tap = func(packet []byte) { packets = append(packets, packet) }
	s.hear(prev, wire.MsgPath, append(with(treePath(strict(self, next, tail)), wire.RRO{}),
		s2l(tail), s2l(router(1)), wire.SERO(strict(next, router(1))), s2l(self))...)
	s.hear(next, wire.MsgResv, treeResv(next, treeSender, wire.RRO{wire.RecordAddr(next, 0)}, s2l(tail))...)

	out, err := exec.Command(tshark, "-r", testenv.WritePcap(t, layers.LinkTypeRaw, packets...), "-o", "ip.check_checksum:TRUE", "-V").Output()
	if err != nil {
		t.Fatal(err)
	}
	text := string(out)
	for frame := range strings.SplitSeq(text, "\nFrame ") {
		troubles := []string{"Malformed", "incorrect", "Expert Info (Error"}
		// tshark does not know the two messages of RFC 2747's handshake, and warns
		// that they have no session.
		if !strings.Contains(frame, "Type: Unknown (25)") && !strings.Contains(frame, "Type: Unknown (26)") {
			troubles = append(troubles, "Expert Info (Warn")
		}
		for _, trouble := range troubles {
			if strings.Contains(frame, trouble) {
				t.Fatalf("%q in frame %s", trouble, frame)
			}
		}
	}
	if n := strings.Count(text, "RSVP Header."); n != len(packets) {
		t.Errorf("tshark saw %d messages in %d packets", n, len(packets))
	}
	for _, kind := range []wire.MessageType{
		wire.MsgPath, wire.MsgResv, wire.MsgPathErr, wire.MsgResvErr, wire.MsgPathTear, wire.MsgResvTear,
		wire.MsgAck, wire.MsgSrefresh, wire.MsgHello,
	} {
		if !strings.Contains(text, " Message.  ("+strconv.Itoa(int(kind))+")") {
			t.Errorf("no %v was dissected", kind)
		}
	}
}
