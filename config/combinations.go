package config

import (
	"slices"

	"lsrd/internal/yamldoc"
)

// This file has every pair of features that one LSP cannot have. All other pairs
// work: docs/combinations.md has the table, and tests hold both to it.

// feature is something that an LSP may have.
type feature struct {
	// key is where a fault is reported, and name how another's fault refers to it.
	key, name string
	has       func(*LSP) bool
}

func bidirectionalIn(name string, forms ...Bidirectional) feature {
	return feature{"bidirectional", name, func(l *LSP) bool { return slices.Contains(forms, l.Bidirectional) }}
}

var (
	withLeaves        = feature{"leaves", "leaves", (*LSP).P2MP}
	withProtection    = feature{"protection", "protection", func(l *LSP) bool { return l.Protection != nil }}
	withOneWayBackup  = feature{"protection", "protection", func(l *LSP) bool { return l.Protection != nil && l.Protection.Mode != Facility }}
	withCoding        = feature{"coding", "coding", func(l *LSP) bool { return l.Coding != nil }}
	withCorouted      = bidirectionalIn("symmetric or gmpls", Symmetric, GMPLS)
	withGLRP          = feature{"glrp-level", "glrp-level", func(l *LSP) bool { return l.GLRPLevel > 0 }}
	withAutoBandwidth = feature{"auto-bandwidth", "auto-bandwidth", func(l *LSP) bool { return l.AutoBandwidth != nil }}
	withFixedFilter   = feature{"style", "style fixed-filter", func(l *LSP) bool { return l.Style == FixedFilter }}
	withBidirectional = bidirectionalIn("bidirectional", Symmetric, GMPLS, Associated)
)

// refusal is reported at the key of its first feature.
type refusal struct {
	feature, with feature
	why           string
}

var refusals = []refusal{
	{withProtection, withLeaves, "only a point-to-point LSP is protected"},
	{withBidirectional, withLeaves, "a tree has no one way back"},
	{withOneWayBackup, withCorouted, "only the backups of mode facility have a return direction: use that, or bidirectional: associated"},
	{withCoding, withLeaves, "a coded LSP has one tail"},
	{withCoding, withBidirectional, "a coded LSP is signalled as a tree, which has no way back"},
	{withCoding, withProtection, "a coded LSP is signalled as a tree, which is not protected"},
	{withGLRP, withBidirectional, "the return direction would not be repaired; use an LSP each way"},
	{withAutoBandwidth, withBidirectional, "the head does not measure the return direction"},
	{withAutoBandwidth, withCoding, "the head does not measure what coding saves on the shared links"},
	{withAutoBandwidth, withFixedFilter, "the old and the new size must share their reservation"},
}

func (k *checker) checkCombinations(lsp yamldoc.Node, l *LSP) {
	for _, r := range refusals {
		if r.feature.has(l) && r.with.has(l) {
			lsp.Key(r.feature.key).Errorf("cannot go with %s: %s", r.with.name, r.why)
		}
	}
}
