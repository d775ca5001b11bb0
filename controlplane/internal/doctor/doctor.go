// Package doctor checks a machine against a configuration, and names the fix
// for each thing that it finds.
package doctor

import (
	"fmt"
	"io"
	"runtime"
	"strings"

	"github.com/safchain/ethtool"
	"golang.org/x/sys/unix"

	"lsrd/config"
	"lsrd/controlplane/internal/kernel"
	"lsrd/dataplane"
	"lsrd/internal/mpls"
	"lsrd/internal/seq"
	"lsrd/internal/text"
)

// The oldest kernel tested.
const oldestMajor, oldestMinor = 6, 1

// labelRoom is what a core link should take beyond a full packet from the edge:
// an LSP's label, a bypass's, a service label, and coding's overhead.
const labelRoom = 3*mpls.LSELen + seq.CodedOverhead

type exam struct {
	w      io.Writer
	cfg    *config.Config
	failed bool
}

// Examine writes a line for each finding, and reports whether none is a failure.
func Examine(w io.Writer, cfg *config.Config) bool {
	e := &exam{w: w, cfg: cfg}
	e.kernel()
	e.addresses()
	links, err := kernel.ReadLinks()
	if err != nil {
		e.fail("interfaces", "cannot list them: %v", err)
	}
	edgeMTU := 0
	for _, c := range cfg.Interfaces {
		if c.Role == config.Edge {
			edgeMTU = max(edgeMTU, links.ByName[c.Name].MTU)
		}
	}
	for _, c := range cfg.Interfaces {
		if link, ok := links.ByName[c.Name]; !ok {
			e.fail(c.Name, "no such interface: create it, or correct its name (`ip link` lists them)")
		} else if e.link(c, link, edgeMTU) {
			e.driver(c, link)
		}
	}
	return !e.failed
}

func (e *exam) say(verdict, subject, format string, args ...any) {
	for line := range strings.SplitSeq(fmt.Sprintf(format, args...), "\n") {
		fmt.Fprintf(e.w, "%-4s  %-15s  %s\n", verdict, text.Printable(subject), text.Printable(line))
	}
}

func (e *exam) ok(subject, format string, args ...any)   { e.say("ok", subject, format, args...) }
func (e *exam) warn(subject, format string, args ...any) { e.say("warn", subject, format, args...) }

func (e *exam) fail(subject, format string, args ...any) {
	e.failed = true
	e.say("FAIL", subject, format, args...)
}

// verdict reports err as a failure, or else good.
func (e *exam) verdict(subject string, err error, good string) bool {
	if err != nil {
		e.fail(subject, "%v", err)
	} else {
		e.ok(subject, "%s", good)
	}
	return err == nil
}

func (e *exam) kernel() {
	var name unix.Utsname
	var major, minor int
	err := unix.Uname(&name)
	release := unix.ByteSliceToString(name.Release[:])
	if _, unread := fmt.Sscanf(release, "%d.%d", &major, &minor); err != nil || unread != nil ||
		major < oldestMajor || major == oldestMajor && minor < oldestMinor {
		e.warn("kernel", "Linux %s is older than any tested: upgrade to %d.%d or later", release, oldestMajor, oldestMinor)
	} else {
		e.ok("kernel", "Linux %s", release)
	}
	if e.verdict("privileges", kernel.CheckPrivileges(), "sufficient") {
		e.verdict("kernel", dataplane.CheckKernel(), "loads the XDP program, and has AF_XDP and TUN")
	}
	e.verdict("kernel", kernel.CheckRules(), "has policy routing")

	if kernel.CanForwardIPv6() {
		e.ok("sysctls", "lsrd can turn on what it needs")
	} else {
		e.warn("sysctls", "IPv6 cannot leave an LSP for a host here: run `sysctl -w net.ipv6.conf.all.forwarding=1`")
	}
}

func (e *exam) addresses() {
	routes, err := kernel.ReadRoutes()
	if err == nil {
		err = routes.CheckRouterID(e.cfg.RouterID)
	}
	e.verdict("router-id", err, e.cfg.RouterID.String()+" is an address of this machine")
}

// link reports whether the interface is of a kind whose driver matters.
func (e *exam) link(c config.Interface, link kernel.Link, edgeMTU int) bool {
	switch {
	case !link.Ethernet:
		e.fail(c.Name, "not an Ethernet interface: remove it from the configuration")
		return false
	case !link.AdminUp:
		e.warn(c.Name, "down: run `ip link set %s up`", c.Name)
	case !link.Carrier:
		e.warn(c.Name, "no carrier: check the cable and the far end")
	}
	if link.XDP {
		e.warn(c.Name, "has an XDP program: unless that is lsrd's, stop its owner or run `ip link set %s xdp off`", c.Name)
	}
	if c.KeyFile != "" {
		_, err := config.LoadKeys(c.KeyFile)
		e.verdict(c.Name, err, "its key file loads")
	}
	if c.Role != config.Core {
		return true
	}
	if len(link.IPv4()) == 0 {
		e.fail(c.Name, "RSVP needs an IPv4 address here: run `ip address add ADDRESS/LENGTH dev %s`", c.Name)
	}
	if want := edgeMTU + labelRoom; edgeMTU > 0 && link.MTU < want {
		e.warn(c.Name, "MTU %d may not hold a full packet with its labels: run `ip link set %s mtu %d` at both ends", link.MTU, c.Name, want)
	}
	if _, known := kernel.Speed(c.Name); !known && link.Up() && c.Bandwidth == nil && c.Shape == 0 {
		e.warn(c.Name, "its driver reports no speed, so 1Gbit is assumed: set `bandwidth`")
	}
	return true
}

func (e *exam) driver(c config.Interface, link kernel.Link) {
	d, err := dataplane.InspectDriver(link.Index)
	switch {
	case err != nil:
		e.fail(c.Name, "%v", err)
		return
	case !d.Known:
		e.ok(c.Name, "driver %s, %d queues; `lsrd show interfaces` will give the XDP mode", d.Name, d.Queues)
	case !d.Native:
		e.warn(c.Name, "driver %s has no native XDP, and generic mode is several times slower: use a NIC that has", d.Name)
	default:
		e.ok(c.Name, "driver %s, %d queues, native XDP, AF_XDP %s", d.Name, d.Queues, map[bool]string{true: "zero-copy", false: "copy"}[d.ZeroCopy])
	}
	if link.MTU > dataplane.MaxChunkMTU {
		e.warn(c.Name, "MTU %d rules out AF_XDP, which slows the workers: unless jumbo frames are needed, run `ip link set %s mtu 3000`", link.MTU, c.Name)
	}
	if cpus := runtime.NumCPU(); d.Queues > cpus {
		e.warn(c.Name, "%d queues for %d processors only cost memory: run `ethtool -L %s combined %[2]d`", d.Queues, cpus, c.Name)
	}

	tool, err := ethtool.NewEthtool()
	if err != nil {
		return
	}
	defer tool.Close()
	features, _ := tool.Features(c.Name) // a driver that does not answer has none
	for _, o := range []struct{ feature, flag, harm string }{
		{"rx-lro", "lro", "merges packets before XDP sees them"},
		{"rx-gro-hw", "rx-gro-hw", "merges packets before XDP sees them"},
	} {
		if features[o.feature] && d.Name != "veth" {
			e.warn(c.Name, "an offload %s: run `ethtool -K %s %s off`", o.harm, c.Name, o.flag)
		}
	}
}
