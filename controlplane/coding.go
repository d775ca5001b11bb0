package controlplane

import (
	"lsrd/config"
	"lsrd/internal/control"
	"lsrd/internal/text"
	"lsrd/rsvp"
)

// addCoding makes t a tree, whose other leaves are the decoders of its partner.
func addCoding(t *rsvp.Tunnel, c *config.Coding) {
	t.P2MP, t.Coding = !c.Planned(), rsvp.Coding{At: c.At, Hold: c.Hold}
	for _, d := range c.Decoders {
		t.Leaves, t.Coding.Decoders = append(t.Leaves, leaf(d)), append(t.Coding.Decoders, d.To)
	}
	if c.Partner != nil {
		t.Coding.Partner = rsvp.Partner(*c.Partner)
	}
}

// showCoding adds to l, which has its counters.
func showCoding(l *control.LSP, s rsvp.CodingStatus) {
	if s.Role == "" {
		return
	}
	if l.Coding = control.CodingWaiting; s.Active {
		l.Coding = control.CodingActive
	}
	c := l.Counters
	l.CodingDetail = &control.CodingDetail{
		Role: s.Role, PartnerFrom: s.Partner.From, PartnerName: text.Printable(s.Partner.Name),
		BytesSaved: c["coding_bytes_saved"], Undecodable: c["drop_coding_undecodable"],
	}
	coded := c["coding_sent_coded"] + c["coding_received_coded"]
	if all := coded + c["coding_sent_uncoded"] + c["coding_received_uncoded"]; all > 0 {
		l.CodingDetail.CodedShare = new(float64(coded) / float64(all))
	}
}
