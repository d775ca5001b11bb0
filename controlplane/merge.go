package controlplane

import (
	"lsrd/config"
	"lsrd/internal/control"
	"lsrd/internal/mpls"
	"lsrd/internal/text"
	"lsrd/rsvp"
)

var mergeModes = map[config.Merge]rsvp.MergeMode{
	config.MergeOff:      rsvp.MergeOff,
	config.MergeOnTheFly: rsvp.MergeOnTheFly,
	config.MergeWave:     rsvp.MergeWave,
}

// members returns the LSPs behind a label that is shared, or that one is leaving.
func (d *daemon) members(label mpls.Label) (all []control.Member) {
	for _, m := range d.engine.Members(label) {
		all = append(all, control.Member{
			Name: text.Printable(m.Name), From: m.From, To: m.To, TunnelID: m.TunnelID, LSPID: m.LSPID,
			Bandwidth: uint64(m.Reserved), Leaving: m.Leaving,
		})
	}
	return all
}
