package liveness

import (
	"fmt"
	"slices"
	"testing"

	"lsrd/internal/testenv/frr"
	"lsrd/protect/bfd"
)

func frrPeer(s Session) string {
	return fmt.Sprintf("peer %v local-address %v interface %s", s.Addr, s.Local, s.Interface)
}

func startBfdd(n *node, sessions []Session) *frr.Router {
	config := "bfd\n"
	for _, s := range sessions {
		ms := s.Interval.Milliseconds()
		config += fmt.Sprintf(" %s\n  receive-interval %d\n  transmit-interval %d\n exit\n", frrPeer(s), ms, ms)
	}
	r := frr.New(n.t, n.namespace)
	r.Start("bfdd", config)
	return r
}

func awaitBfdd(t *testing.T, r *frr.Router, state string, sessions int) {
	t.Helper()
	type peer struct{ Status string }
	await(t, func() error {
		var peers []peer
		r.JSON("bfdd", "show bfd peers json", &peers)
		if !slices.Equal(peers, slices.Repeat([]peer{{state}}, sessions)) {
			return fmt.Errorf("bfdd's sessions are %v, want %d %s", peers, sessions, state)
		}
		return nil
	})
}

// One namespace holds bfdd on eth0 and a Monitor on eth1. A Monitor at the far
// end of both links has sessions with each.
func TestWithAndBesideBfdd(t *testing.T) {
	for _, first := range []string{"bfdd", "lsrd"} {
		t.Run(first+" first", func(t *testing.T) {
			t.Parallel()
			shared, far := newNode(t), newNode(t)
			ofBfdd, toBfdd := connect(shared, far, 0)
			ofMonitor, toMonitor := connect(shared, far, 1)
			// bfdd has no allowance for a test machine that is short of processors.
			for i := range ofBfdd {
				ofBfdd[i].Interval, toBfdd[i].Interval = 4*usual.Interval, 4*usual.Interval
			}
			if first == "lsrd" {
				shared.set(ofMonitor...)
			}
			router := startBfdd(shared, ofBfdd)
			shared.set(ofMonitor...)
			far.set(slices.Concat(toBfdd, toMonitor)...)
			shared.awaitUp(0)
			far.awaitUp(0)
			awaitBfdd(t, router, "up", 3)

			// bfdd follows a change of timing, and an AdminDown each way is no failure.
			for i := range toBfdd {
				toBfdd[i].Interval *= 2
			}
			far.set(toBfdd...)
			far.awaitUp(0)
			far.set(toBfdd[0])
			router.Command("bfdd", "configure terminal", "bfd", frrPeer(ofBfdd[0]), "shutdown")
			far.awaitAll(func(s Status) bool { return s.State == bfd.Down && s.RemoteState == bfd.AdminDown && s.Flaps == 0 })
			router.Command("bfdd", "configure terminal", "bfd", "no "+frrPeer(ofBfdd[0]))
			awaitBfdd(t, router, "down", 2)
		})
	}
}
