package stream

import (
	"time"

	"lsrd/coding"
	"lsrd/internal/bucket"
	"lsrd/internal/fib"
)

// decodeStage recovers a flow at its tail, from what comes by the flow's own
// entries and the side copies that come by the partner's.
type decodeStage struct {
	noStage
	stream  *stream
	decoder *coding.Decoder
	// by is the member of the flow itself that packets are delivered by.
	by *Member
	// unused counts the side copies that came while there was nothing to decode.
	unused uint64
}

func decodes(s *fib.Stages) bool { return s.Decode.Size > 0 }

func (*decodeStage) concerns(s *fib.Stages) bool { return s.Decode.Side || decodes(s) }

func (st *decodeStage) leave(m *Member, next *fib.Entry) {
	last := st.stream.newest(func(s *fib.Stages) bool { return s != m.Entry.Stages && decodes(s) }) == nil
	if m == st.by && last && (next == nil || !decodes(next.Stages)) {
		st.releaseAt(st.stream.now + 2*m.Entry.Stages.Decode.Wait)
	}
}

func (st *decodeStage) configure() {
	if st.by = st.stream.newest(decodes); st.by == nil {
		return
	}
	// Instances that overlap may differ, and each must get what it needs.
	cfg := coding.DecoderConfig{AtOnce: st.by.Entry.Stages.Decode.AtOnce}
	for _, m := range st.stream.members {
		d := m.Entry.Stages.Decode
		cfg.Size, cfg.Wait, cfg.Reorder = max(cfg.Size, d.Size), max(cfg.Wait, d.Wait), max(cfg.Reorder, d.Reorder)
		cfg.SideRepaired = cfg.SideRepaired || d.Side && m.Entry.Stages.Repair.Upstream
	}
	wait, size := st.stream.repair.needs()
	if cfg.Size, cfg.Wait = max(cfg.Size, size/3), max(cfg.Wait, wait); st.by.Entry.Stages.Repair.Upstream {
		cfg.Reorder = cfg.Wait
	}
	if st.decoder == nil {
		st.decoder = coding.NewDecoder(cfg)
	}
	st.decoder.Configure(cfg)
}

func (st *decodeStage) input(m *Member, p *Packet) bool {
	s, cfg := st.stream, &m.Entry.Stages.Decode
	switch s.branchOff(m, p); {
	case !cfg.Side:
		p.Data = st.decoder.Push(p.Data, cfg.Position, s.now)
		return p.Data != nil
	case st.by == nil:
		st.unused++
	default:
		if decoded := st.decoder.Side(p.Data, s.now); decoded != nil {
			s.after(st, st.by, Packet{Data: decoded, Local: true})
		}
	}
	return false
}

func (st *decodeStage) release() {
	if st.deadline() <= st.stream.now {
		st.releaseAt(st.stream.now)
	}
}

func (st *decodeStage) releaseAt(now time.Duration) {
	for st.stream.room(st.by) {
		p := st.decoder.Pop(now)
		if p == nil {
			return
		}
		st.stream.after(st, st.by, Packet{Data: p, Local: true})
	}
}

func (st *decodeStage) deadline() time.Duration {
	if st.by == nil {
		return bucket.Never
	}
	return never(st.decoder.Deadline())
}

func (st *decodeStage) count(m *Member, c Counters) {
	if st.unused > 0 {
		c["coding_side_copies"] = st.unused
	}
	if st.decoder == nil {
		return
	}
	s := st.decoder.Stats()
	if c["coding_side_copies"] += s.SideCopies; m != nil && m.Entry.Stages.Decode.Side {
		return
	}
	c.addOrder(s.Order)
	c.Add(Counters{
		"coding_received_coded":    s.Decoded,
		"coding_received_uncoded":  s.Uncoded,
		"sequenced_duplicates":     s.Repeated,
		"drop_coding_undecodable":  s.Undecodable,
		"drop_sequenced_malformed": s.Malformed,
		"drop_sequenced_stray":     s.Foreign,
	})
}
