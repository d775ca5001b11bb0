package rsvp

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"lsrd/internal/te"
)

// maxBackupHops keeps the backups of an LSP within one Path on any link.
const maxBackupHops = 64

// lacksBackup reports whether the head is to plan a backup. Under RFC 4090 it is
// not: each router finds its own.
func lacksBackup(t *Tunnel) bool {
	switch p := &t.Protection; {
	case !slices.Contains(rerouteModes, p.Mode), t.P2MP:
		return false
	case len(p.Segments) > 0:
		return slices.ContainsFunc(p.Segments, func(s Segment) bool { return !s.Backup.Explicit })
	default:
		return !p.Backup.Explicit
	}
}

func (p planning) backupRequest() te.Request {
	r := p.toTail()
	r.Bandwidth = boosted(r.Bandwidth, max(p.tunnel.Protection.BoostPercent, 100))
	return r
}

// primary computes the one path of a tunnel, clear of a backup that is given.
func (p planning) primary() PlannedLeaf {
	r := p.toTail()
	var backup te.Path
	if given := p.tunnel.Protection.Backup; given.Explicit {
		backup = p.follow(given).Path
	}
	path, err := p.Avoiding(r, backup)
	return p.outcome(r.To, path, err)
}

// protect computes the backups, and the path if that is not given. A path with no
// backup is better than none.
func (p planning) protect(plan *Plan) {
	lf, wanted := &plan.Leaves[0], &p.tunnel.Protection
	segmented := wanted.Mode == SRFR || len(wanted.Segments) > 0
	open := lf.Kind == PathComputed
	if open {
		*lf = p.primary()
	}
	if lf.Path == nil {
		plan.NoBackup = lf.Reason
		return
	}
	var err error
	if !open || segmented {
		err = p.backUp(plan, lf.Path)
	}
	// The shortest path may leave no room for a backup, where another would.
	if open && (!segmented || err != nil && len(wanted.Segments) == 0) {
		var path, backup te.Path
		if path, backup, err = p.Pair(p.toTail(), p.backupRequest().Bandwidth); err == nil {
			if lf.Path, plan.Backups = path, []te.Path{backup}; segmented {
				err = p.backUp(plan, path)
			}
		}
	}
	if hops := len(slices.Concat(plan.Backups...)); hops > maxBackupHops {
		err = fmt.Errorf("it would take %d hops, and the most is %d", hops, maxBackupHops)
	}
	if err != nil {
		plan.Backups, plan.NoBackup = nil, err.Error()
	}
}

// backUp finds the backups for a path that is settled.
func (p planning) backUp(plan *Plan, path te.Path) (err error) {
	r, wanted := p.backupRequest(), &p.tunnel.Protection
	switch {
	case len(wanted.Segments) > 0:
		for _, s := range wanted.Segments {
			if !s.Backup.Explicit {
				backup, failed := p.backUpSegment(r, path, s)
				plan.Backups, err = append(plan.Backups, backup), errors.Join(err, failed)
			}
			if err != nil {
				break
			}
		}
	case wanted.Mode == SRFR:
		plan.Backups, err = p.Segments(r, path)
	default:
		plan.Backups = make([]te.Path, 1)
		plan.Backups[0], err = p.Avoiding(r, path)
	}
	return err
}

func (p planning) backUpSegment(r te.Request, path te.Path, s Segment) (te.Path, error) {
	place := func(addr netip.Addr) int {
		id, _ := p.Graph.Router(addr)
		return slices.Index(path.Routers(), id)
	}
	from, to := place(s.From), place(s.Backup.To)
	if from < 0 || to <= from {
		return nil, fmt.Errorf("the segment from %v to %v is not on the path %v", s.From, s.Backup.To, path)
	}
	return p.Beside(r, path, from, to)
}

func (plan *Plan) fillBackups(t *Tunnel) {
	p, backups := &t.Protection, plan.Backups
	name := explicit
	if t.Bidirectional == Associated {
		name = reversible
	}
	switch {
	case len(backups) == 0:
	case len(p.Segments) > 0:
		p.Segments = slices.Clone(p.Segments)
		for i, s := range p.Segments {
			if !s.Backup.Explicit {
				p.Segments[i].Backup, backups = name(s.Backup.To, backups[0]), backups[1:]
			}
		}
	case p.Mode == SRFR:
		for _, b := range backups {
			p.Segments = append(p.Segments, Segment{From: b[0].From, Backup: name(b[len(b)-1].To, b)})
		}
	default:
		p.Backup = name(t.Leaves[0].To, backups[0])
	}
}

// reversible names a path by router IDs, which the tail can read backwards.
func reversible(to netip.Addr, path te.Path) Leaf {
	lf := Leaf{To: to, Explicit: true}
	for _, k := range path[1:] {
		lf.Path = append(lf.Path, Hop{Addr: k.From})
	}
	return lf
}
