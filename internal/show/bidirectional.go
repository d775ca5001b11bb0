package show

import (
	"fmt"

	"lsrd/internal/control"
	"lsrd/internal/mpls"
)

// bothWays adds the return direction's label to the forward one, as "17/18".
func bothWays(l *control.LSP, forward string, reverse *mpls.Label) string {
	if l.Bidirectional == "" {
		return forward
	}
	return forward + "/" + label(reverse)
}

func reverseLines(r *control.Reverse) []string {
	lines := []string{r.Bidirectional}
	if r.ReverseInLabel != nil {
		lines = append(lines, "in "+label(r.ReverseInLabel))
	}
	if r.ReverseNextHop != nil {
		lines = append(lines, "out "+label(r.ReverseOutLabel)+" to "+nextHop(*r.ReverseNextHop))
	}
	if r.ReversePackets != nil && r.ReverseBytes != nil {
		lines = append(lines, fmt.Sprintf("%d packets, %d bytes", *r.ReversePackets, *r.ReverseBytes))
	}
	return lines
}
