package show

import (
	"io"
	"time"

	"lsrd/internal/control"
)

// BFD prints a line for each session.
func BFD(w io.Writer, all []control.BFDSession) error {
	micros := func(n int64) time.Duration { return time.Duration(n) * time.Microsecond }
	t := newTable(w, "PEER", "INTERFACE", "STATE", "REMOTE", "TX", "RX", "DETECTION", "FLAPS", "NOTE")
	for _, s := range all {
		var note string
		if s.Failed {
			note = "not used: " + s.Diagnostic
		}
		t.row(s.Address, s.Interface, s.State, s.RemoteState,
			micros(s.TxInterval), micros(s.RxInterval), micros(s.DetectionTime), s.Flaps, note)
	}
	return t.flush()
}
