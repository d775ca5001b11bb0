package kernel

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"
)

// lsrd keeps its routes out of the main table, where a routing daemon would
// take them for better routes than its own and withdraw those that RSVP needs.
const (
	// steerTable is consulted just before main.
	steerTable, steerPriority = 9546, 32700
	// alertTable is the last resort of RSVP packets. The kernel acts on Router
	// Alert only in a packet that it could forward, and an explicitly routed
	// Path may be addressed to a tail that IP routing does not know.
	alertTable, alertPriority = 9547, 32800

	// The metrics of the routes in steerTable: a Group's hides another's.
	groupMetric, steerMetric = 512, 1024
)

// Diversion makes the kernel route chosen prefixes to the host interface,
// through which its packets reach the data plane.
type Diversion struct {
	nl    *netlink.Handle
	host  int
	rules []*netlink.Rule

	raw         *requester
	groups      map[*Group]bool // that are not empty
	lastNexthop uint32
	dissolving  errgroup.Group
}

func openDiversion(host int) (*Diversion, error) {
	nl, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	d := &Diversion{nl: nl, host: host, groups: make(map[*Group]bool)}
	d.dissolving.SetLimit(maxDissolving)
	if d.raw, err = openRequester(); err != nil {
		nl.Close()
		return nil, err
	}
	return d, nil
}

// Divert sets up lsrd's tables and rules, in place of any that a killed daemon
// left. The routes to the host interface go when it does.
func Divert(host int, routerID netip.Addr) (_ *Diversion, err error) {
	d, err := openDiversion(host)
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			err = errors.Join(err, d.Close())
		}
	}()
	if err := d.flush(); err != nil {
		return nil, err
	}

	// The address is the source of the router's own packets, and lets loose
	// reverse-path filtering accept what comes out of LSPs.
	link := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: host}}
	if err := d.nl.AddrReplace(link, &netlink.Addr{IPNet: toIPNet(netip.PrefixFrom(routerID, 32))}); err != nil {
		return nil, fmt.Errorf("addressing the host interface: %w", err)
	}
	anywhere := toIPNet(netip.PrefixFrom(netip.IPv4Unspecified(), 0))
	if err := d.nl.RouteReplace(&netlink.Route{Table: alertTable, Dst: anywhere, LinkIndex: host}); err != nil {
		return nil, fmt.Errorf("adding the route for RSVP: %w", err)
	}

	for _, r := range rules() {
		if err := d.nl.RuleAdd(r); err != nil && !errors.Is(err, unix.EEXIST) {
			return nil, errors.Join(fmt.Errorf("adding routing rules: %w", err), CheckRules())
		}
		d.rules = append(d.rules, r)
	}
	return d, nil
}

// CheckRules says so if the kernel lacks policy routing.
func CheckRules() error {
	rules, err := netlink.RuleList(unix.AF_INET)
	if err == nil && len(rules) > 0 && hasIPv6() {
		rules, err = netlink.RuleList(unix.AF_INET6)
	}
	if err != nil || len(rules) == 0 {
		return errors.New("no policy routing: the kernel needs CONFIG_IP_MULTIPLE_TABLES and CONFIG_IPV6_MULTIPLE_TABLES")
	}
	return nil
}

func rules() (all []*netlink.Rule) {
	add := func(family, table, priority, protocol int) {
		r := netlink.NewRule()
		r.Family, r.Table, r.Priority, r.IPProto = family, table, priority, protocol
		all = append(all, r)
	}
	add(unix.AF_INET, steerTable, steerPriority, 0)
	add(unix.AF_INET, alertTable, alertPriority, unix.IPPROTO_RSVP)
	if hasIPv6() {
		add(unix.AF_INET6, steerTable, steerPriority, 0)
	}
	return all
}

// RemoveDiversion removes the rules and routes that a killed daemon has left.
func RemoveDiversion() error {
	d, err := openDiversion(0)
	if err != nil {
		return err
	}
	d.rules = rules()
	return d.Close()
}

// Capture routes p to the host interface.
func (d *Diversion) Capture(p netip.Prefix) error {
	return d.nl.RouteReplace(&netlink.Route{Table: steerTable, Dst: toIPNet(p), Priority: steerMetric, LinkIndex: d.host})
}

// Exempt leaves p to the main table although a captured prefix covers it.
func (d *Diversion) Exempt(p netip.Prefix) error {
	return d.nl.RouteReplace(&netlink.Route{Table: steerTable, Dst: toIPNet(p), Priority: steerMetric, Type: unix.RTN_THROW})
}

// Forget undoes Capture or Exempt.
func (d *Diversion) Forget(p netip.Prefix) error {
	err := d.nl.RouteDel(&netlink.Route{Table: steerTable, Dst: toIPNet(p), Priority: steerMetric, Scope: netlink.SCOPE_NOWHERE})
	if errors.Is(err, unix.ESRCH) {
		return nil
	}
	return err
}

func (d *Diversion) flush() error {
	routes, err := dump(func() ([]netlink.Route, error) {
		return d.nl.RouteListFiltered(netlink.FAMILY_ALL, &netlink.Route{Table: steerTable}, netlink.RT_FILTER_TABLE)
	})
	for _, r := range routes {
		err = errors.Join(err, d.Forget(toPrefix(r.Dst)))
	}
	if err != nil {
		return fmt.Errorf("emptying routing table %d: %w", steerTable, err)
	}
	return nil
}

// Close removes the rules and routes.
func (d *Diversion) Close() error {
	defer d.nl.Close()
	err := d.closeGroups()
	for _, r := range d.rules {
		if failed := d.nl.RuleDel(r); !errors.Is(failed, unix.ENOENT) {
			err = errors.Join(err, failed)
		}
	}
	return errors.Join(err, d.flush())
}
