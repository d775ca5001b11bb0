package show

import (
	"fmt"
	"io"

	"lsrd/internal/control"
)

// BGP prints a line for each neighbour.
func BGP(w io.Writer, b control.BGP) error {
	t := newTable(w, "NEIGHBOR", "AS", "STATE", "MD5", "FLAPS", "ACCEPTED", "LAST ERROR")
	for _, n := range b.Neighbors {
		accepted := join(n.Families, ", ", func(f control.BGPFamily) string { return fmt.Sprint(f.Accepted, " ", f.Name) })
		t.row(n.Address, n.AS, n.State, yesNo(n.MD5), n.Flaps, accepted, n.LastError)
	}
	return t.flush()
}
