package controlplane

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"maps"
	"net"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"lsrd/dataplane"
	"lsrd/internal/control"
	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/text"
)

func (a api) Trace(ctx context.Context, r control.TraceRequest) ([]control.TracedPacket, error) {
	d := a.d
	if r.Count < 1 || r.Count > control.MaxTraced || r.Timeout <= 0 || r.Timeout > control.MaxWait {
		return nil, fmt.Errorf("a trace takes 1 to %d packets, within at most %v", control.MaxTraced, control.MaxWait)
	}
	var entry dataplane.EntryStatus
	err := do(ctx, d, func() error {
		key, err := d.tracedKey(r)
		entry, _ = d.plane.Entry(key)
		entry.Key = key
		return err
	})
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, r.Timeout)
	defer cancel()
	traces, err := d.plane.Trace(ctx, entry.Key, r.Count)
	packets := []control.TracedPacket{}
	for _, t := range traces {
		packets = append(packets, showTrace(t, entry, d.plane.PortName))
	}
	return packets, err
}

func (d *daemon) tracedKey(r control.TraceRequest) (fib.Key, error) {
	if r.LSP == "" {
		return fib.ILM(r.Label), nil
	}
	var keys []fib.Key
	for _, s := range d.engine.LSPs() {
		if s.Installed && text.Printable(s.Name) == text.Printable(r.LSP) && !slices.Contains(keys, s.Key) {
			keys = append(keys, s.Key)
		}
	}
	switch len(keys) {
	case 0:
		return fib.Key{}, fmt.Errorf("no LSP named %q has an entry here: it is unknown or down, or arrives with a null label", r.LSP)
	case 1:
		return keys[0], nil
	default:
		return fib.Key{}, fmt.Errorf("several LSPs are named %q: give one of %v", r.LSP, keys)
	}
}

// showTrace words a trace. e is the entry as it was when the trace began.
func showTrace(t *dataplane.Trace, e dataplane.EntryStatus, portName func(uint8) string) control.TracedPacket {
	p := control.TracedPacket{At: t.At, Frames: [][]byte{t.In.Frame}, Verdict: verdict(t)}
	step := func(stage, format string, args ...any) {
		p.Steps = append(p.Steps, control.Step{Stage: stage, Detail: fmt.Sprintf(format, args...)})
	}
	from := portName(t.In.Port)
	if t.FromHost {
		from = "this router"
	}
	step("receive", "from %s, on worker %d: %s", from, t.Worker, describeFrame(t.In.Frame))
	step("lookup", "%v: %s", e.Key, describeEntry(&e.Entry))
	if len(t.Stages) > 0 {
		step("stages", "%s", describeCounts(t.Stages))
	}
	for _, out := range t.Out {
		step("transmit", "on %s to %v: %s", portName(out.Port), net.HardwareAddr(out.Frame[:6]), describeFrame(out.Frame))
		p.Frames = append(p.Frames, out.Frame)
	}
	if len(t.Counters) > 0 {
		step("count", "%s", describeCounts(t.Counters))
	}
	return p
}

func verdict(t *dataplane.Trace) string {
	var fates []string
	for _, counts := range []map[string]uint64{t.Counters, t.Stages} {
		for name := range counts {
			if strings.HasPrefix(name, "drop_") {
				fates = append(fates, name)
			}
		}
	}
	// A frame that was given to a port may be an ICMP error, or have found no room.
	sent := int64(len(t.Out))
	for _, name := range []string{"icmp_sent", "drop_queue_full", "drop_tx_ring_full", "drop_no_buffer", "drop_handoff_full"} {
		sent -= int64(t.Counters[name])
	}
	if sent > 0 {
		fates = append(fates, "forwarded")
	}
	if t.Counters["worker_delivered"] > 0 {
		fates = append(fates, "delivered")
	}
	if t.Counters["probes_received"] > 0 {
		fates = append(fates, "probe")
	}
	slices.Sort(fates)
	return cmp.Or(strings.Join(fates, ","), "held")
}

func describeCounts(counts map[string]uint64) string {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		parts = append(parts, fmt.Sprintf("%s +%d", name, counts[name]))
	}
	return strings.Join(parts, ", ")
}

func describeEntry(e *fib.Entry) string {
	var parts []string
	if e.Local {
		parts = append(parts, "pop here")
	}
	for i, out := range e.NHLFEs() {
		action := fmt.Sprintf("labels %v via %v", out.Labels, out.Via)
		if len(out.Labels) == 0 {
			action = fmt.Sprintf("unlabelled via %v", out.Via)
		}
		if i == len(e.Out) {
			action = "else " + action
		}
		parts = append(parts, action)
	}
	return cmp.Or(strings.Join(parts, "; "), "no branch")
}

func describeFrame(frame []byte) string {
	const ethLen = 14
	words := fmt.Sprintf("%d bytes", len(frame))
	if binary.BigEndian.Uint16(frame[ethLen-2:]) != unix.ETH_P_MPLS_UC {
		return words + ", unlabelled"
	}
	for stack, bottom := frame[ethLen:], false; !bottom && len(stack) >= mpls.LSELen; stack = stack[mpls.LSELen:] {
		e := mpls.ReadLSE(stack)
		words, bottom = words+fmt.Sprintf(", label %d TC %d TTL %d", e.Label(), e.TC(), e.TTL()), e.Bottom()
	}
	return words
}
