package testenv

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// Frame is one frame of a capture file.
type Frame struct {
	Data []byte
	Link layers.LinkType
	Time time.Time
}

// IPv4 returns the frame from its first IPv4 header on, or nil if it has none.
func (f Frame) IPv4() []byte {
	for _, l := range gopacket.NewPacket(f.Data, f.Link, gopacket.NoCopy).Layers() {
		if l.LayerType() == layers.LayerTypeIPv4 {
			// The layers' lengths need not add up: PPP's leaves out address and control.
			return f.Data[cap(f.Data)-cap(l.LayerContents()):]
		}
	}
	return nil
}

// ReadPcap returns the frames of a pcap or pcapng file.
func ReadPcap(tb testing.TB, path string) []Frame {
	tb.Helper()
	file, err := os.ReadFile(path)
	if err != nil {
		tb.Fatal(err)
	}
	var r interface {
		gopacket.PacketDataSource
		LinkType() layers.LinkType
	}
	const pcapngMagic = "\n\r\r\n"
	if bytes.HasPrefix(file, []byte(pcapngMagic)) {
		r, err = pcapgo.NewNgReader(bytes.NewReader(file), pcapgo.DefaultNgReaderOptions)
	} else {
		r, err = pcapgo.NewReader(bytes.NewReader(file))
	}
	if err != nil {
		tb.Fatalf("%s: %v", path, err)
	}
	var frames []Frame
	for {
		data, info, err := r.ReadPacketData()
		if errors.Is(err, io.EOF) {
			return frames
		}
		if err != nil {
			tb.Fatalf("%s: frame %d: %v", path, len(frames)+1, err)
		}
		frames = append(frames, Frame{Data: data, Link: r.LinkType(), Time: info.Timestamp})
	}
}

// WritePcap writes frames, a millisecond apart, to a pcap file that lasts as
// long as the test, and returns its path. Bare IP packets are layers.LinkTypeRaw.
func WritePcap(tb testing.TB, link layers.LinkType, frames ...[]byte) string {
	tb.Helper()
	const snapLen = 1 << 18
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	if err := w.WriteFileHeader(snapLen, link); err != nil {
		tb.Fatal(err)
	}
	for i, data := range frames {
		info := gopacket.CaptureInfo{Timestamp: time.UnixMilli(int64(i)), CaptureLength: len(data), Length: len(data)}
		if err := w.WritePacket(info, data); err != nil {
			tb.Fatal(err)
		}
	}
	path := filepath.Join(tb.TempDir(), "frames.pcap")
	if err := os.WriteFile(path, file.Bytes(), 0o600); err != nil {
		tb.Fatal(err)
	}
	return path
}
