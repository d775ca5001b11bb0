package forward

import (
	"lsrd/bpf"
	"lsrd/internal/stream"
)

// The events that only workers count, numbered on from the XDP program's.
const (
	dropBadPayload = bpf.NumCounters + iota
	dropNoBranch
	dropNoTunnel
	dropPoliced
	dropTTLExpired
	dropTooBig
	dropNoBuffer
	dropTxRingFull
	dropTxRefused
	dropHandoffFull
	dropQueueFull
	dropHostWrite
	dropRxRingFull
	dropFillRingEmpty
	dropInvalidDescriptor
	countFromHost
	countHandedOff
	countFragmented
	countICMPSent
	countICMPLimited
	countICMPWithheld
	countEventsLost
	countProbes
	dropProbeLimited
	numCounters
)

var counterNames = [numCounters]string{
	bpf.Forwarded:          "worker_forwarded",
	bpf.Delivered:          "worker_delivered",
	bpf.DropEdgeLabelled:   "drop_edge_labelled",
	bpf.DropEdgeRSVP:       "drop_edge_rsvp",
	bpf.DropTruncatedStack: "drop_truncated_stack",
	bpf.DropStackTooDeep:   "drop_stack_too_deep",
	bpf.DropReservedLabel:  "drop_reserved_label",
	bpf.DropUnknownLabel:   "drop_unknown_label",
	bpf.DropPortDown:       "drop_port_down",
	bpf.DropNoNeighbor:     "drop_no_neighbor",
	bpf.DropFrameTooLong:   "drop_frame_too_long",
	bpf.DropNoSocket:       "drop_no_socket",
	dropBadPayload:         "drop_bad_payload",
	dropNoBranch:           "drop_no_branch",
	dropNoTunnel:           "drop_no_tunnel",
	dropPoliced:            "drop_policed",
	dropTTLExpired:         "drop_ttl_expired",
	dropTooBig:             "drop_too_big",
	dropNoBuffer:           "drop_no_buffer",
	dropTxRingFull:         "drop_tx_ring_full",
	dropTxRefused:          "drop_tx_refused",
	dropHandoffFull:        "drop_handoff_full",
	dropQueueFull:          "drop_queue_full",
	dropHostWrite:          "drop_host_write",
	dropRxRingFull:         "drop_rx_ring_full",
	dropFillRingEmpty:      "drop_fill_ring_empty",
	dropInvalidDescriptor:  "drop_invalid_descriptor",
	countFromHost:          "host_received",
	countHandedOff:         "handed_off",
	countFragmented:        "fragmented",
	countICMPSent:          "icmp_sent",
	countICMPLimited:       "icmp_rate_limited",
	countICMPWithheld:      "icmp_withheld",
	countProbes:            "probes_received",
	dropProbeLimited:       "drop_probe_rate_limited",
	countEventsLost:        "stream_events_lost",
}

type counters [numCounters]uint64

func (c *counters) addSocket(s *socket) {
	stats, err := s.Stats()
	if err != nil { // only a closed socket fails
		return
	}
	c[dropRxRingFull] += stats.RXRingFull
	c[dropFillRingEmpty] += stats.RXDropped // XDP keeps back what is too long
	c[dropInvalidDescriptor] += stats.RXInvalid + stats.TXInvalid
}

// Counters returns every counter by name. Drops are the sum of the workers'
// and those of the XDP program, whose counters are the argument.
func (e *Engine) Counters(xdp [bpf.NumCounters]uint64) map[string]uint64 {
	named := map[string]uint64{"xdp_forwarded": xdp[bpf.Forwarded], "xdp_delivered": xdp[bpf.Delivered]}
	xdp[bpf.Forwarded], xdp[bpf.Delivered] = 0, 0

	sum := e.closedSockets
	for c, n := range xdp {
		sum[c] += n
	}
	for _, w := range e.workers {
		e.do(w, func() {
			stream.Counters(named).Add(w.streams.Totals())
			for c, n := range w.counters {
				sum[c] += n
			}
		})
	}
	for _, b := range e.ports {
		sum[dropRxRingFull] += b.detour.overflows()
		for _, s := range b.sockets {
			sum.addSocket(s)
		}
	}
	for c, n := range sum {
		named[counterNames[c]] = n
	}
	return named
}
