package rsvp

import (
	"cmp"
	"fmt"
)

// trouble returns why the segment that goes on from this router is not protected,
// leaving the backup aside, or "".
func (x *lossless) trouble(s *guarded) string {
	switch {
	case s.label == 0:
		return fmt.Sprintf("%v has no label free for the backward LSP", x.e.settings.RouterID)
	case s.intact == nil:
		return "the LSP is not up"
	case s.below.joined || s.below.trouble != "":
		return s.below.trouble
	default:
		return fmt.Sprintf("%v does not answer as the merge point: it may not support lossless reroute", s.request.Segments[s.out].Backup.To)
	}
}

// report returns what this router tells its previous hop.
func (x *lossless) report(s *guarded) rerouteReport {
	r := rerouteReport{segments: s.below.segments, active: s.below.active, pending: s.below.pending}
	switch {
	case s.in == outside:
	case s.merge || s.out != s.in:
		r.joined, r.trouble = s.back != nil, cmp.Or(s.severed, s.lack)
	default:
		r.joined, r.delay, r.detection = s.joined(), s.below.delay, s.below.detection
		r.trouble = cmp.Or(s.severed, s.lack, x.trouble(s))
	}
	if s.first {
		r.segments++
		r.active = r.active || s.covered && (s.hold || s.diverted)
		r.pending = cmp.Or(x.trouble(s), s.lack, s.backupState.why, r.pending)
	}
	return r
}

// describe gives a first router's view of its segment and those beyond, and any
// other router's of its own part.
func (x *lossless) describe(l *lsp, status *Status) {
	s := x.lsps[l]
	if s == nil || l.origin == nil && s.in == outside && !s.first {
		return
	}
	r := x.report(s)
	var active bool
	p := ProtectionStatus{Mode: s.request.Mode, State: ProtectionReady}
	switch all := len(s.request.Segments); {
	case l.origin != nil || s.first:
		active, p.Reason, p.Detail = r.active, r.pending, x.detail(s)
		if l.origin != nil && int(r.segments) < all && p.Reason == "" {
			p.Reason = fmt.Sprintf("%d of %d segments answer: the others begin off the path, or at a router without lossless reroute", r.segments, all)
		}
	case s.merge:
		active, p.Reason = l.previousHop() == nil, r.trouble
		if p.Detail = fmt.Sprintf("merge point of the segment from %v", s.request.Segments[s.in].From); !l.sustained {
			p.Reason = cmp.Or(p.Reason, "no backup ends here yet")
		}
	default:
		active, p.Reason = s.broken && l.up, r.trouble
		p.Detail = fmt.Sprintf("sends traffic back to %v", s.request.Segments[s.in].From)
	}
	switch {
	case active:
		p.State, p.Reason = ProtectionActive, ""
	case p.Reason != "":
		p.State = ProtectionPending
	}
	status.Protection = p
	if s.broken && !s.first { // its entry only turns traffic round
		status.Up = false
	}
}

func (x *lossless) detail(s *guarded) string {
	if !s.first || !s.backupState.usable() {
		return ""
	}
	return fmt.Sprintf("backup to %v by %v, with %v reserved", s.request.Segments[s.out].Backup.To, s.backupState.via, s.backupState.rate)
}
