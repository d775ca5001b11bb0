package bpf

// A lasting program is attached by netlink and not by a BPF link, so the device
// holds it, and it holds its maps. Nothing is pinned: it needs no bpffs, which
// `ip netns exec` would hide, and it goes when its devices do.

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// A lasting program's name gives the version of its table's layout. Raise it
// with any change to the meaning of c/table.h.
const (
	lastingPrefix = "lsrd_table_"
	lastingName   = lastingPrefix + "1"
)

// LoadLasting is Load for a program that stays attached when the process ends.
func LoadLasting(sizes Sizes) (*Program, error) { return (&Program{lasting: true}).open(sizes) }

// hook is the place of an XDP program on a device.
type hook struct {
	ifindex int
	mode    int // XDP_FLAGS_DRV_MODE or XDP_FLAGS_SKB_MODE
}

func (h hook) set(fd, flags int) error {
	return netlink.LinkSetXdpFdWithFlags(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: h.ifindex}}, fd, h.mode|flags)
}

// Close takes the program off the device.
func (h hook) Close() error {
	if err := h.set(-1, 0); err != nil && !errors.Is(err, unix.ENODEV) {
		return fmt.Errorf("detach the XDP program: %w", err)
	}
	return nil
}

// Leftover is a lasting program that some process has left on a device.
type Leftover struct {
	Interface string
	Ifindex   int

	hook hook
	id   ebpf.ProgramID
	name string
}

// Leftovers lists those of the calling thread's network namespace, oldest program
// first. To look at a program needs CAP_SYS_ADMIN.
func Leftovers() ([]Leftover, error) {
	devices, err := netlink.LinkList()
	for tries := 0; errors.Is(err, netlink.ErrDumpInterrupted) && tries < 10; tries++ {
		devices, err = netlink.LinkList()
	}
	if err != nil {
		return nil, fmt.Errorf("list the interfaces: %w", err)
	}
	var all []Leftover
	for _, device := range devices {
		a := device.Attrs()
		if a.Xdp == nil || a.Xdp.ProgId == 0 {
			continue
		}
		l := Leftover{Interface: a.Name, Ifindex: a.Index, hook: hook{a.Index, unix.XDP_FLAGS_DRV_MODE}, id: ebpf.ProgramID(a.Xdp.ProgId)}
		if a.Xdp.AttachMode == nl.XDP_ATTACHED_SKB {
			l.hook.mode = unix.XDP_FLAGS_SKB_MODE
		}
		switch info, err := l.info(); {
		case errors.Is(err, os.ErrNotExist): // it has just been detached
		case err != nil:
			return nil, fmt.Errorf("inspect the XDP program of %s: %w", a.Name, err)
		case strings.HasPrefix(info.Name, lastingPrefix):
			l.name = info.Name
			all = append(all, l)
		}
	}
	slices.SortFunc(all, func(a, b Leftover) int { return cmp.Compare(a.id, b.id) })
	return all, nil
}

func (l Leftover) info() (*ebpf.ProgramInfo, error) {
	program, err := ebpf.NewProgramFromID(l.id)
	if err != nil {
		return nil, err
	}
	defer program.Close()
	return program.Info()
}

// Remove takes the leftover off its device.
func (l Leftover) Remove() error { return l.hook.Close() }

// Read shows its table to read, which must neither change nor keep the arrays.
func (l Leftover) Read(read func(Arrays, map[netip.Prefix]Target) error) (err error) {
	if l.name != lastingName {
		return fmt.Errorf("its layout is %q, and this version reads %q", l.name, lastingName)
	}
	old := new(Program)
	defer func() { err = errors.Join(err, old.Close()) }()
	if err := l.openMaps(&old.objects); err != nil {
		return err
	}
	if err := old.mapArrays(); err != nil {
		return err
	}
	if err := old.slots.extend(len(old.slots.space)); err != nil {
		return err
	}
	prefixes, err := old.prefixes()
	if err != nil {
		return err
	}
	return read(old.arrays, prefixes)
}

// openMaps opens the maps of the table, if each has the shape that it should.
func (l Leftover) openMaps(m *objects) error {
	type shape struct {
		to      **ebpf.Map
		element uintptr
		atLeast int // elements in a value
	}
	wanted := map[string]shape{
		slotsMap:        {&m.Slots, unsafe.Sizeof(Slot{}), 1},
		indicesMap:      {&m.Indices, unsafe.Sizeof(uint32(0)), int(FirstTunnelKey)},
		adjacenciesMap:  {&m.Adjacencies, unsafe.Sizeof(Adjacency(0)), MaxAdjacencies},
		portsMap:        {&m.Ports, unsafe.Sizeof(Port{}), MaxPorts},
		xdpMapPrefixes4: {&m.Prefixes4, unsafe.Sizeof(Target{}), 1},
		xdpMapPrefixes6: {&m.Prefixes6, unsafe.Sizeof(Target{}), 1},
	}
	program, err := l.info()
	if err != nil {
		return err
	}
	ids, _ := program.MapIDs()
	for _, id := range ids {
		found, err := ebpf.NewMapFromID(id)
		if err != nil {
			return err
		}
		if info, err := found.Info(); err == nil {
			size := uintptr(info.ValueSize)
			if s, ok := wanted[info.Name]; ok && size%s.element == 0 && int(size/s.element) >= s.atLeast {
				*s.to = found
				delete(wanted, info.Name)
				continue
			}
		}
		found.Close()
	}
	if len(wanted) > 0 {
		return fmt.Errorf("%d of its maps are missing or have another shape", len(wanted))
	}
	return nil
}

func (p *Program) prefixes() (map[netip.Prefix]Target, error) {
	all := make(map[netip.Prefix]Target)
	var (
		v4 xdpPrefix4
		v6 xdpPrefix6
		to Target
	)
	trie4, trie6 := p.objects.Prefixes4.Iterate(), p.objects.Prefixes6.Iterate()
	for trie4.Next(&v4, &to) {
		all[netip.PrefixFrom(netip.AddrFrom4(v4.Addr), int(v4.Bits))] = to
	}
	for trie6.Next(&v6, &to) {
		all[netip.PrefixFrom(netip.AddrFrom16(v6.Addr), int(v6.Bits))] = to
	}
	return all, errors.Join(trie4.Err(), trie6.Err())
}

var errWasGeneric = errors.New("it did so before the restart")

// Successor returns the attachment that is to take the leftover's place. Until
// Replace the leftover goes on forwarding, and Close leaves it there.
func (l Leftover) Successor() *Attachment {
	a := new(Attachment)
	if l.hook.mode == unix.XDP_FLAGS_SKB_MODE {
		a.NativeErr = errWasGeneric
	}
	return a
}

// Replace puts the program in a leftover's place. Each frame meets one or the other.
func (p *Program) Replace(l Leftover, successor *Attachment) error {
	if err := l.hook.set(p.objects.Lsrd.FD(), 0); err != nil {
		return fmt.Errorf("replace the XDP program of %s: %w", l.Interface, err)
	}
	successor.link = l.hook
	return nil
}
