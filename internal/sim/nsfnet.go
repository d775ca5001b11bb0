package sim

import "strings"

// The NSFNET T1 backbone as the literature draws it: 14 routers, named for their
// states, and 21 links.
const (
	nsfnetRouters = "WA CA1 CA2 UT CO TX NE IL PA GA MI NY NJ MD"
	nsfnetLinks   = "WA-CA1 WA-CA2 WA-IL CA1-CA2 CA1-UT CA2-TX UT-CO UT-MI CO-TX CO-NE TX-GA " +
		"TX-MD NE-IL IL-PA PA-GA PA-NY PA-NJ MI-NY MI-NJ NY-MD NJ-MD"
)

// NSFNET returns that network, stopped, with every link as spec describes.
func NSFNET(seed uint64, spec LinkSpec) *Network {
	n, routers := New(seed), map[string]*Router{}
	for name := range strings.FieldsSeq(nsfnetRouters) {
		routers[name] = n.AddRouter(name)
	}
	for link := range strings.FieldsSeq(nsfnetLinks) {
		a, b, _ := strings.Cut(link, "-")
		n.Connect(routers[a], routers[b], spec)
	}
	return n
}
