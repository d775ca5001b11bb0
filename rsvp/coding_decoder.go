package rsvp

import (
	"bytes"
	"time"

	"lsrd/internal/fib"
	"lsrd/internal/seq"
	"lsrd/internal/units"
)

const (
	// queueAllowance is added to the measured delays for the queues on either
	// path, which hold up to 200 ms if they are lsrd's, and for a busy router.
	queueAllowance = 300 * time.Millisecond
	// reorderAllowance is how late a packet may be on one path, where nothing
	// repairs or reroutes it.
	reorderAllowance = 10 * time.Millisecond
	// minDecodeBuffer is for flows that exceed their reservations.
	minDecodeBuffer = 2 * minBuffer
)

// decoding is an LSP's state where it ends.
type decoding struct {
	// feeds is the LSP that this one's side copies decode, and fedBy the reverse.
	// They outlast the pair, as the coded packets on their way do.
	feeds, fedBy *codedLSP
	// skew is that of the last pair.
	skew time.Duration
	// pairRate is the larger of its two bandwidths.
	pairRate units.Rate
}

// skewOf returns how long either copy of a packet may have to wait for the other.
func skewOf(own, side *codingTerms) time.Duration {
	return max(own.time.most+side.hold-side.time.least, side.time.most-own.time.least, 0)
}

// decoderFor returns the stage that decodes a pair.
func (x *codedLSPs) decoderFor(rate units.Rate, skew time.Duration) fib.Decode {
	d := fib.Decode{Wait: min(skew, maxOrderWait) + queueAllowance}
	if d.Size = max(minDecodeBuffer, bufferFor(rate, d.Wait)); x.e.settings.CodingBuffer > 0 {
		d.Size = min(d.Size, int(x.e.settings.CodingBuffer))
	}
	return d
}

// shortfall returns why this router cannot decode c with side's copies, if not.
func (x *codedLSPs) shortfall(c, side *codedLSP) *fault {
	rate, skew := max(c.said.rate, side.sideSaid.rate), skewOf(&c.said.codingTerms, &side.sideSaid)
	d := x.decoderFor(rate, skew)
	if need := bytesIn(rate, skew); need > d.Size || skew > maxOrderWait {
		return x.e.fault(noBuffer, "decoding %v over a delay difference of %v needs %d KiB, and its coding buffer is %v",
			rate, skew, need>>10, units.Size(d.Size))
	}
	return x.e.afford(c.lsp, d.Memory())
}

// admitAtDecoder refuses a path whose pair would not fit the buffer. A flow that
// is up already is spared: it is the side path that is refused then.
func (x *codedLSPs) admitAtDecoder(c *codedLSP, g *group) *fault {
	own, side := c, x.named(c)
	if g == c.side {
		own, side = x.namers[c.key], c
	}
	if own == nil || side == nil || side.side == nil || !x.e.isLocal(own.tail) || g != c.side && g != c.main || own.up != (c == side) {
		return nil
	}
	return x.shortfall(own, side)
}

// sideOf returns the partner of c, which ends here, if c can be decoded with it.
func (x *codedLSPs) sideOf(c *codedLSP) *codedLSP {
	side := x.named(c)
	if side == nil || side.side == nil || !side.side.ends || !side.up || x.shortfall(c, side) != nil {
		return nil
	}
	return side
}

// listOf returns the partner list with which c is answered.
func (x *codedLSPs) listOf(c *codedLSP) partnerList {
	if side := x.sideOf(c); side != nil {
		return partnerList{partner: side.asPartner(), position: c.position}
	}
	return partnerList{}
}

// positionFor puts the LSP whose name on the wire sorts first on top, so that the
// two decoders of a pair agree without a word.
func positionFor(own, partner lspKey) seq.Position {
	if bytes.Compare(codingPartner{key: own}.append(nil), codingPartner{key: partner}.append(nil)) < 0 {
		return seq.Upper
	}
	return seq.Lower
}

func (x *codedLSPs) decode(c *codedLSP, entry *fib.Entry) *fib.Entry {
	stages := stagesOf(c.lsp, entry)
	order := stages.Order
	if stages.Order = (fib.Order{}); c.main == nil || !c.main.ends {
		if c.feeds != nil && c.feeds.gone {
			c.feeds = nil
		}
		// With nothing to decode, side copies go to a stream that only counts them.
		if stages.Decode.Side, stages.Stream = true, stages.Stream|2; c.feeds != nil {
			stages.Stream = streamOf(c.feeds.lsp)
		}
		return entry
	}
	if side := x.sideOf(c); side != nil {
		if side.feeds != c {
			x.e.review(side.lsp)
		}
		side.feeds, c.fedBy, c.position = c, side, positionFor(c.key, side.key)
		c.pairRate, c.skew = side.sideSaid.rate, skewOf(&c.said.codingTerms, &side.sideSaid)
	}
	d := x.decoderFor(max(c.said.rate, c.pairRate), c.skew)
	if d.Position, d.AtOnce, d.Reorder = c.position, order.AtOnce, reorderAllowance; order.Wait > minOrderWait {
		d.Reorder, d.Wait = order.Wait, d.Wait+order.Wait
	}
	stages.Decode = d
	return entry
}
