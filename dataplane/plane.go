// Package dataplane forwards labelled packets.
package dataplane

import (
	"errors"
	"net"
	"net/netip"

	"lsrd/internal/fib"
)

// Plane is the data plane of one router.
type Plane struct{}

// Open starts a data plane with no ports.
func Open(Options) (*Plane, error) { return nil, errors.ErrUnsupported }

func (p *Plane) Close() error                                     { return nil }
func (p *Plane) HostInterface() (name string, index int)          { return "", 0 }
func (p *Plane) SetPort(Port) error                               { return errors.ErrUnsupported }
func (p *Plane) RemovePort(name string)                           {}
func (p *Plane) SetNeighbor(nh fib.NextHop, mac net.HardwareAddr) {}
func (p *Plane) Apply(fib.Change) error                           { return errors.ErrUnsupported }
func (p *Plane) SetPrefix(netip.Prefix, fib.TunnelID) error       { return errors.ErrUnsupported }
func (p *Plane) DeletePrefix(netip.Prefix)                        {}
func (p *Plane) SetOffload(bool)                                  {}
func (p *Plane) SetICMPRate(int)                                  {}
func (p *Plane) Entries() []EntryStatus                           { return nil }
func (p *Plane) Entry(fib.Key) (EntryStatus, bool)                { return EntryStatus{}, false }
func (p *Plane) Ports() []PortStatus                              { return nil }
func (p *Plane) Counters() map[string]uint64                      { return nil }
