package forward

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"lsrd/bpf"
	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/internal/seq"
	"lsrd/internal/units"
)

var (
	seed   = flag.Uint64("seed", 1, "seed of the random tables and frames")
	tables = flag.Int("tables", 100, "number of random tables")
)

// A generator draws from few labels and addresses, so that frames meet entries,
// and favours the values at which behaviour changes.
type generator struct{ *rand.Rand }

const randomLabels, randomTunnels, randomAliases = 12, 4, 3

func pick[T any](g generator, choices ...T) T { return choices[g.IntN(len(choices))] }

func (g generator) chance(oneIn int) bool { return g.IntN(oneIn) == 0 }

func (g generator) ttl() uint8 {
	return pick(g, 0, 1, 2, 3, 64, 64, 255, uint8(g.Uint32()), uint8(g.Uint32()))
}

func (g generator) nhlfe() fib.NHLFE {
	if g.chance(15) {
		return unresolved
	}
	n := via(pick(g, portIn, portWide, portWide, portWide, portWide, portNarrow, portNarrow, portDown, portNoRedirect))
	n.Labels = g.labels(mpls.MaxPush)
	return n
}

func (g generator) labels(most int) (labels []mpls.Label) {
	for range pick(g, 0, 0, 1, 1, 1, 2, g.IntN(most+1)) {
		labels = append(labels, pick(g, 0, 2, mpls.MaxLabel, 16+mpls.Label(g.IntN(1<<20-16))))
	}
	return labels
}

func (g generator) entry(key fib.Key) *fib.Entry {
	if g.chance(10) {
		return nil
	}
	e := &fib.Entry{TTL: pick(g, mpls.Uniform, mpls.Pipe), MTU: pick(g, 0, 0, 1000), Reserved: units.Tbit, Police: g.chance(15)}
	branches := pick(g, 1, 1, 1, 1, 1, 1, 1, 1, 0, 3)
	if e.Local = !key.IsTunnel() && g.chance(3); e.Local {
		branches = pick(g, 0, 0, 0, 0, 1)
	}
	for range branches {
		e.Out = append(e.Out, g.nhlfe())
	}
	if branches == 1 && !e.Local && g.chance(2) {
		e.Backup = new(g.nhlfe())
	}
	return e
}

// configure gives every rig the same random table.
func (g generator) configure(rigs ...*rig) (keys []fib.Key) {
	for l := range mpls.Label(randomLabels) {
		keys = append(keys, fib.ILM(16+l))
	}
	for id := range fib.TunnelID(randomTunnels) {
		keys = append(keys, fib.FTN(1+id))
	}
	for _, key := range keys {
		c := fib.Change{Key: key, Entry: g.entry(key)}
		for _, r := range rigs {
			r.check(r.table.Apply(c))
		}
	}
	linkFailed, neighborFailed := g.chance(4), g.chance(4)
	for _, r := range rigs {
		r.table.Failures().SetLink(portNames[portNarrow], linkFailed)
		r.table.Failures().SetNeighbor(via(portWide).Via, neighborFailed)
	}
	flags := pick(g, 0, bpf.PortVirtual, bpf.PortVirtual, bpf.PortVirtual|bpf.PortGeneric, bpf.PortVirtual|bpf.PortEdge)
	for _, prefix := range []string{"0.0.0.0/0", "192.0.2.0/24", "192.0.2.128/25", "192.0.2.9/32", "::/0", "2001:db8:4::/48", "2001:db8:4::80/121"} {
		id := fib.TunnelID(g.IntN(randomTunnels + 1))
		learnt, alias, labels := g.chance(2), fib.AliasID(g.IntN(randomAliases)), g.labels(fib.MaxServiceLabels)
		for _, r := range rigs {
			if r.steer(prefix, id); learnt {
				r.serve(prefix, alias, labels...)
				r.check(r.table.SetAlias(alias, id))
			}
			r.setPort(portIn, flags)
		}
	}
	return keys
}

func (g generator) payload() []byte {
	d := datagram{
		v6: g.chance(2), tcp: g.chance(2), df: g.chance(2), ttl: g.ttl(), tos: uint8(g.Uint32()),
		size: pick(g, 1+g.IntN(100), 1+g.IntN(1500), narrowMTU-g.IntN(40), 998+g.IntN(5), 1500-g.IntN(40)),
	}
	host := pick(g, 9, g.IntN(256))
	d.dst = pick(g, fmt.Sprintf("192.0.2.%d", host), fmt.Sprintf("203.0.113.%d", host))
	if d.v6 {
		d.dst = fmt.Sprintf("2001:db8:%d::%x", pick(g, 4, 5), host)
	}
	switch g.IntN(12) {
	case 0, 1, 2:
		return d.unfinished()
	case 3:
		d.routerAlert = true
	case 4:
		d.protocol = 46
	}
	return d.bytes()
}

func (g generator) frame() []byte {
	var labels []lse
	for range pick(g, 0, 0, 0, 1, 1, 1, 2, 3, g.IntN(bpf.MaxDepth+3)) {
		label := 16 + g.Uint32N(randomLabels)
		if g.chance(8) {
			label = pick(g, 0, 2, g.Uint32N(16), g.Uint32N(1<<20))
		}
		labels = append(labels, lse{label, uint8(g.IntN(8)), g.ttl()})
	}
	frame := arriving(g.payload(), labels...)
	switch g.IntN(12) {
	case 0:
		return frame[:ethLen+g.IntN(min(70, len(frame)-ethLen))]
	case 1:
		frame[g.IntN(min(90, len(frame)))] ^= byte(1 + g.IntN(255))
	case 2:
		return append(frame, make([]byte, g.IntN(20))...)
	}
	return frame
}

// Two routers get the same random tables and frames. In one XDP executes all
// that it can, and in the other the workers execute everything.
func TestXDPMatchesWorkers(t *testing.T) {
	offloaded, steering := newRig(t, xdpOffload, 1), newRig(t, xdpSteering, 1)
	g := generator{rand.New(rand.NewPCG(*seed, 0))}
	for table := range *tables {
		keys := g.configure(offloaded, steering)
		for range 100 {
			frame := g.frame()
			if want, got := steering.inject(frame), offloaded.inject(frame); !reflect.DeepEqual(want, got) {
				t.Fatalf("table %d, frame %x (-workers +XDP):\n%s", table, frame, cmp.Diff(want, got))
			}
		}
		if diff := cmp.Diff(steering.counted(), offloaded.counted()); diff != "" {
			t.Fatalf("table %d: counters (-workers +XDP):\n%s", table, diff)
		}
		for _, key := range keys {
			want, _ := steering.table.Status(key)
			if got, _ := offloaded.table.Status(key); got.Usage != want.Usage {
				t.Fatalf("table %d: %v counted %v with XDP and %v without", table, key, got.Usage, want.Usage)
			}
		}
	}

	// The comparison means something only if each side did its own work.
	for c, n := range offloaded.xdpCounters() {
		if n == 0 && bpf.Counter(c) != bpf.DropFrameTooLong {
			t.Errorf("XDP never counted %s", counterNames[c])
		}
	}
	if c := steering.xdpCounters(); c[bpf.Forwarded]+c[bpf.Delivered] > 0 {
		t.Error("XDP executed entries with offload off")
	}
	t.Log(offloaded.Counters(offloaded.xdpCounters()))
	offloaded.checkChunks()
	steering.checkChunks()
}

// Whatever a worker is given, it must not crash or lose a chunk, and each frame that
// it sends is addressed to the neighbour and fits the link.
func FuzzInput(f *testing.F) {
	const ordered = 900
	for _, b := range stateless() {
		f.Add(b.frame)
	}
	g := generator{rand.New(rand.NewPCG(1, 0))}
	for _, label := range []mpls.Label{swap, php, pop, bud, toNarrow, phpToNarrow} {
		for _, ttl := range []uint8{1, 64} {
			f.Add(arriving(g.payload(), lse{label: uint32(label), ttl: ttl}))
		}
	}
	f.Add(beneath(ordered, 9, sealed(seq.IPv4, 1, 0, v4(64))))
	f.Add(beneath(ordered, 9, sealed(seq.Labels, 1, 0, append(stack(lse{label: uint32(swap), ttl: 30}), v4(64)...))))
	r := newRig(f, workersAlone, 1).standardTable()
	pool := r.ports[portIn].sockets[0].pool
	free := len(pool.free)
	f.Fuzz(func(t *testing.T, frame []byte) {
		r.TB = t
		defer func() { r.TB = f }()
		frame = slices.Clone(frame[:min(len(frame), FrameLimit(1500))])
		if p, err := seq.Parse(frame[min(len(frame), ethLen+mpls.LSELen):]); err == nil && mpls.ReadLSE(frame[ethLen:]).Label() == ordered {
			seq.Seal(p, p.Type(), p.ID()) // let mutations past the check
			end := tail(time.Hour)
			end.Stages.Order = fib.Order{Size: 1 << 12, AtOnce: true}
			r.set(fib.ILM(ordered), end)
			defer func() { r.check(r.Apply(r.table, fib.Change{Key: fib.ILM(ordered)})) }()
		}
		for port, frames := range r.inject(frame).Sent {
			for _, sent := range frames {
				if [6]byte(sent) != neighborMAC(port) || len(sent) > ethLen+1500 || port == portNarrow && len(sent) > ethLen+narrowMTU {
					t.Errorf("port %d sent %x", port, sent)
				}
			}
		}
		if len(pool.free) != free {
			t.Errorf("%d chunks are free, want %d", len(pool.free), free)
		}
	})
}
