package main

import (
	"encoding/binary"
	"errors"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestQuantiles(t *testing.T) {
	var h histogram
	h[200], h[2*perOctave+1], h[3*perOctave] = 998, 1, 1
	for q, want := range map[float64]time.Duration{0.5: 200, 0.998: 200, 0.999: 258, 1: 512} {
		if got := h.quantile(q); got != want {
			t.Errorf("quantile %v is %v, want %v", q, got, want)
		}
	}
}

func monotonic() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now)
	return time.Duration(now.Nano())
}

// A frame that says that it left a while ago must be timed as that old, unless
// the kernel stamps it anew.
func TestFramesAreTimedFromTheirStamps(t *testing.T) {
	for _, restamp := range []bool{false, true} {
		err := inLoop(t, swapping(64), startBareXDP, func(l *loop) error {
			age := 300 * time.Millisecond
			began, f := monotonic(), l.exchange.in
			binary.NativeEndian.PutUint64(f.bytes[f.ipAt+stampAt:], uint64(began-age))
			if restamp {
				if err := l.stampDepartures(); err != nil {
					return err
				}
				age = 0
			}
			var h histogram
			if err := errors.Join(l.prime(), l.reflector.delays.Lookup(uint32(0), &h)); err != nil {
				return err
			}
			if got, most := h.quantile(1), age+monotonic()-began; got <= age*99/100 || got > most {
				t.Errorf("a frame between %v and %v old was timed at %v", age, most, got)
			}
			return nil
		})
		if err != nil {
			t.Error(err)
		}
	}
}
