package controlplane

import (
	"math"

	"lsrd/config"
	"lsrd/internal/fib"
	"lsrd/internal/mpls"
	"lsrd/rsvp"
)

// This file turns the configuration into the RSVP engine's inputs, so that
// neither package has to know the other.

func settings(cfg *config.Config) rsvp.Settings {
	s := rsvp.Settings{
		RouterID: cfg.RouterID,
		Labels:   mpls.Range(cfg.Labels),
		TailLabel: map[config.TailLabel]rsvp.TailLabel{
			config.TailImplicitNull: rsvp.TailImplicitNull,
			config.TailExplicitNull: rsvp.TailExplicitNull,
			config.TailAllocated:    rsvp.TailAllocated,
		}[cfg.RSVP.TailLabel],
		TTL:              cfg.TTL,
		Refresh:          cfg.RSVP.Refresh,
		RefreshReduction: cfg.RSVP.RefreshReduction,
		Hello:            cfg.RSVP.Hello,
		Extensions:       cfg.RSVP.Extensions,
		Enterprise:       cfg.RSVP.EnterpriseNumber,
		StreamMemory:     cfg.Dataplane.StreamMemory,
		Merge:            mergeModes[cfg.Merge],
		CodingBuffer:     cfg.Coding.Buffer,
		Reoptimize:       cfg.TE.Reoptimize,
		ReoptimizeDelay:  cfg.TE.ReoptimizeDelay,
		GLRP:             rsvp.GLRPSettings(cfg.GLRP),
		MaxLSPs:          cfg.RSVP.MaxLSPs,
		MaxNeighborLSPs:  cfg.RSVP.MaxNeighborLSPs,
		MaxMessageRate:   cfg.RSVP.MaxMessageRate,
		RevertAfter:      cfg.RSVP.RevertAfter,
		BackupPaths:      bypasses(cfg),
	}
	if cfg.RSVP.GracefulRestart {
		s.RestartTime, s.RecoveryTime = cfg.RSVP.RestartTime, cfg.RSVP.RecoveryTime
	}
	for _, static := range cfg.StaticLSPs {
		if static.InLabel != 0 {
			s.Static = append(s.Static, static.InLabel)
		}
	}
	return s
}

func tunnel(l *config.LSP, id fib.TunnelID) rsvp.Tunnel {
	t := rsvp.Tunnel{
		Name: l.Name, ID: id, P2MP: l.P2MP(),
		Bandwidth: l.Bandwidth, Police: l.Police,
		Setup: l.Priority.Setup, Hold: l.Priority.Hold,
		Affinity: rsvp.Affinity{
			ExcludeAny: uint32(l.Affinity.ExcludeAny),
			IncludeAny: uint32(l.Affinity.IncludeAny),
			IncludeAll: uint32(l.Affinity.IncludeAll),
		},
		Constraints: constraints(l),
		FixedFilter: l.Style == config.FixedFilter,
		TTL:         l.TTL,
	}
	if l.Coding != nil {
		addCoding(&t, l.Coding)
	}
	if l.Protection != nil {
		t.Protection = protection(l)
	}
	t.Bidirectional = rsvp.Bidirectional(l.Bidirectional)
	t.GLRP = rsvp.Privilege{Level: l.GLRPLevel, AtOnce: l.GLRPDelivery == config.AtOnce}
	for _, tail := range l.Tails() {
		t.Leaves = append(t.Leaves, leaf(tail))
	}
	return t
}

func protection(l *config.LSP) rsvp.Protection {
	p := l.Protection
	out := rsvp.Protection{
		Mode:         rsvp.ProtectionMode(p.Mode),
		Backup:       leaf(config.Leaf{To: l.To, Path: p.Backup}),
		BoostPercent: uint16(math.Round(100 * p.Boost)),
		RevertAfter:  p.RevertAfter,
		LinkOnly:     p.LinkOnly, BestEffort: p.BestEffort,
	}
	for _, s := range p.Segments {
		out.Segments = append(out.Segments, rsvp.Segment{From: s.From, Backup: leaf(config.Leaf{To: s.To, Path: s.Backup})})
	}
	return out
}

func bypasses(cfg *config.Config) (all rsvp.Bypasses) {
	for _, b := range cfg.Bypasses {
		all = append(all, leaf(b))
	}
	return all
}

func leaf(l config.Leaf) rsvp.Leaf {
	return rsvp.Leaf{To: l.To, Explicit: l.Path.Explicit, Path: hops(l.Path)}
}

func hops(p config.Path) []rsvp.Hop {
	var out []rsvp.Hop
	for _, h := range p.Hops {
		out = append(out, rsvp.Hop(h))
	}
	return out
}

func integrityKeys(keys []config.Key) []rsvp.Key {
	out := make([]rsvp.Key, len(keys))
	for i, k := range keys {
		out[i] = rsvp.Key{
			ID: k.ID, Algorithm: rsvp.HMACSHA256, Secret: []byte(k.Secret),
			SendFrom: k.SendFrom, SendUntil: k.SendUntil, AcceptUntil: k.AcceptUntil,
		}
		if k.Algorithm == config.HMACMD5 {
			out[i].Algorithm = rsvp.HMACMD5
		}
	}
	return out
}
