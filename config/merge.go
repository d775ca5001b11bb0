package config

import "lsrd/internal/yamldoc"

// Merge is how the router finds LSPs that can share a label.
type Merge string

// The kinds of Merge.
const (
	MergeOff      Merge = "off"
	MergeOnTheFly Merge = "on-the-fly"
	MergeWave     Merge = "wave"
)

func (k *checker) checkMerge(n yamldoc.Node) {
	if n.Valid() && k.Merge != MergeOff && !k.RSVP.Extensions {
		n.Errorf("%s needs lsrd's own RSVP objects, which rsvp.extensions turns off", k.Merge)
	}
}
