// Package pcap writes capture files of Ethernet frames. gopacket could, but would
// bring the tables of all its protocols into the daemon.
package pcap

import (
	"encoding/binary"
	"io"
	"time"
)

// SnapLength is the longest frame that a file may hold. A host's TCP segments are
// seen before they are split.
const SnapLength = 256 << 10

// WriteHeader begins a file.
func WriteHeader(w io.Writer) error {
	// Nanosecond magic, version 2.4, two unused words, snap length, Ethernet.
	return binary.Write(w, binary.LittleEndian, []uint32{0xa1b23c4d, 4<<16 | 2, 0, 0, SnapLength, 1})
}

// WriteFrame adds a frame.
func WriteFrame(w io.Writer, at time.Time, frame []byte) error {
	n := uint32(len(frame))
	err := binary.Write(w, binary.LittleEndian, []uint32{uint32(at.Unix()), uint32(at.Nanosecond()), n, n})
	if err == nil {
		_, err = w.Write(frame)
	}
	return err
}
