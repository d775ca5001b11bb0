package show

import (
	"fmt"

	"lsrd/internal/control"
)

// coding sums up a router's part in the coding of an LSP, or returns "".
func coding(l *control.LSP) string {
	d := l.CodingDetail
	if d == nil {
		return ""
	}
	s := fmt.Sprintf("%s, coding %s", d.Role, l.Coding)
	if d.PartnerFrom.IsValid() {
		s += fmt.Sprintf(" with %s from %v", orNone(d.PartnerName), d.PartnerFrom)
	}
	if d.CodedShare != nil {
		s += fmt.Sprintf(", %.1f%% coded", 100**d.CodedShare)
	}
	if d.BytesSaved > 0 {
		s += fmt.Sprintf(", %d bytes saved", d.BytesSaved)
	}
	if d.Role == "decoder" {
		s += fmt.Sprintf(", %d undecodable", d.Undecodable)
	}
	return s
}
