package bfd

import (
	"bytes"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"lsrd/internal/testenv"
)

func TestCapturesMatchTshark(t *testing.T) {
	for _, file := range []string{"bfd.pcap", "bfd-control-message.pcapng"} {
		path := filepath.Join(testenv.Captures(t), file)
		args := []string{"-r", path, "-Y", "bfd", "-T", "fields", "-E", "separator=/s"}
		for _, f := range strings.Fields(`diag sta flags.p flags.f flags.c flags.a flags.d detect_time_multiplier my_discriminator
			your_discriminator desired_min_tx_interval required_min_rx_interval required_min_echo_interval`) {
			args = append(args, "-e", "bfd."+f)
		}
		out, err := exec.Command(testenv.Tool(t, "tshark"), args...).Output()
		if err != nil {
			t.Fatal(err)
		}
		var got strings.Builder
		for i, frame := range testenv.ReadPcap(t, path) {
			udp, ok := gopacket.NewPacket(frame.Data, frame.Link, gopacket.Default).TransportLayer().(*layers.UDP)
			if !ok {
				continue
			}
			p, err := Parse(udp.Payload)
			if err != nil || !bytes.Equal(p.Append(nil), udp.Payload) {
				t.Fatalf("%s, frame %d: %x became %x, %v", file, i+1, udp.Payload, p.Append(nil), err)
			}
			fmt.Fprintf(&got, "0x%02x 0x%02x %d %d %d %d %d %d 0x%08x 0x%08x %d %d %d\n", uint8(p.Diagnostic), uint8(p.State),
				bit(p.Poll, 1), bit(p.Final, 1), bit(p.ControlPlaneIndependent, 1), bit(p.Auth != "", 1), bit(p.Demand, 1),
				p.DetectMult, p.MyDiscriminator, p.YourDiscriminator,
				p.DesiredMinTx.Microseconds(), p.RequiredMinRx.Microseconds(), p.RequiredMinEchoRx.Microseconds())
		}
		want := strings.NewReplacer("True", "1", "False", "0").Replace(string(out))
		if want == "" || got.String() != want {
			t.Errorf("%s: got\n%stshark says\n%s", file, &got, want)
		}
	}
}

// Each packet would take the session down if it were accepted.
func TestDiscardedPacketChangesNothing(t *testing.T) {
	for _, c := range []struct {
		want  Discard
		spoil func(b []byte) []byte
	}{
		{BadVersion, func(b []byte) []byte { b[0] = 2 << 5; return b }},
		{BadLength, func(b []byte) []byte { b[3] = 23; return b }},
		{BadLength, func(b []byte) []byte { b[1] |= flagAuth; return b }},
		{Truncated, func(b []byte) []byte { return b[:23] }},
		{Truncated, func([]byte) []byte { return nil }},
		{ZeroMultiplier, func(b []byte) []byte { b[2] = 0; return b }},
		{Multipoint, func(b []byte) []byte { b[1] |= flagMultipoint; return b }},
		{ZeroMyDiscriminator, func(b []byte) []byte { clear(b[4:8]); return b }},
		{UnknownDiscriminator, func(b []byte) []byte { b[8]++; return b }},
		{ZeroYourDiscriminator, func(b []byte) []byte { clear(b[8:12]); b[1] = byte(Init) << 6; return b }},
		{Authenticated, func(b []byte) []byte { b[1] |= flagAuth; b[3] += 4; return append(b, 1, 4, 1, 'x') }},
	} {
		r := newRig(t, Up)
		before := *r.Session
		p, err := Parse(c.spoil(from(Down).Append(nil)))
		if err == nil {
			err = r.Receive(r.now.Add(ms), p)
		}
		if !errors.Is(err, c.want) || *r.Session != before {
			t.Errorf("got %v and %+v, want %v and no change", err, r.Status(), c.want)
		}
	}
}

// FuzzSession feeds a session a series of packets, whatever the bytes.
func FuzzSession(f *testing.F) {
	f.Add(from(Up).Append(from(Down).Append(nil)))
	f.Add(Packet{State: Init, Poll: true, Demand: true, DetectMult: 1, MyDiscriminator: 9, YourDiscriminator: ours}.Append(nil))
	f.Fuzz(func(t *testing.T, b []byte) {
		r := newRig(t, Down)
		for ; len(b) > 0; b = b[min(len(b), HeaderLen):] {
			p, err := Parse(b)
			if err == nil {
				if again, err := Parse(p.Append(nil)); err != nil || again != p {
					t.Fatalf("%+v became %+v, %v", p, again, err)
				}
				err = r.Receive(r.now, p)
			}
			if reason, _ := errors.AsType[Discard](err); err != nil && !slices.Contains(Discards(), reason) {
				t.Fatalf("%v has no counter", err)
			}
			if sent := r.wait(40 * time.Millisecond); len(sent) > 4 {
				t.Fatalf("one packet drew %d", len(sent))
			}
		}
	})
}
