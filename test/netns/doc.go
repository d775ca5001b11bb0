// Package netns tests real daemons in network namespaces. In its labs plain IP
// cannot cross the core, so a packet that arrives was carried by an LSP.
//
// The tests need root; `make test-netns` runs them. A failure prints the
// daemons' LSPs, counters and logs.
package netns
