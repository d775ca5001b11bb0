package te

// maxSegments is the most into which a path is cut.
const maxSegments = 16

// Segments cuts a path into parts that each have a backup, and returns the
// backups, whose ends are those of the parts. A backup satisfies r, shares no
// risk with its part, and meets the path only at its own two ends.
//
// The longest part decides how much traffic a failure sends back, so it is made
// as short as it can be, but no shorter than two links: nothing protects a
// router at which two parts meet. Then come the fewest parts, and then the least
// metric.
func (p *Planner) Segments(r Request, path Path) ([]Path, error) {
	allowed, limit := p.allowed(&r), p.Work+effort
	known := map[[2]int]Path{}
	backup := func(i, j int) Path {
		b, ok := known[[2]int{i, j}]
		if !ok {
			to := path[j-1].to
			b = p.shortest(path[i].from, to, allowed.and(apart(path, path[i:j], to)), r.HopLimit)
			known[[2]int{i, j}] = b
		}
		return b
	}
	for longest := min(2, len(path)); longest <= len(path) && p.Work < limit; longest++ {
		if backups := cover(len(path), longest, backup); backups != nil && len(backups) <= maxSegments {
			return backups, nil
		}
	}
	whole, err := p.Avoiding(r, path)
	if err != nil {
		return nil, err
	}
	return []Path{whole}, nil
}

// cover returns the best backups for n links in parts of at most longest, or nil.
func cover(n, longest int, backup func(i, j int) Path) []Path {
	type choice struct {
		backups []Path
		metric  uint64
	}
	upTo := make([]*choice, n+1)
	upTo[0] = &choice{}
	for j := 1; j <= n; j++ {
		for i := max(0, j-longest); i < j; i++ {
			if upTo[i] == nil || backup(i, j) == nil {
				continue
			}
			before, b := upTo[i].backups, backup(i, j)
			c := &choice{append(before[:len(before):len(before)], b), upTo[i].metric + b.Metric()}
			if best := upTo[j]; best == nil || len(c.backups) < len(best.backups) || len(c.backups) == len(best.backups) && c.metric < best.metric {
				upTo[j] = c
			}
		}
	}
	if upTo[n] == nil {
		return nil
	}
	return upTo[n].backups
}
