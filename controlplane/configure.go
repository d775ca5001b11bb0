package controlplane

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"go.uber.org/zap"

	"lsrd/config"
	"lsrd/controlplane/internal/bgp"
	"lsrd/internal/fib"
	"lsrd/rsvp"
)

// loaded is a configuration with the files that it names.
type loaded struct {
	*config.Config
	keys      map[string][]rsvp.Key // by interface
	neighbors []bgp.Neighbor
}

func load(path string) (*loaded, error) {
	cfg, err := config.Load(path)
	if err != nil {
		return nil, err
	}
	l := &loaded{Config: cfg, keys: make(map[string][]rsvp.Key)}
	for _, ifc := range cfg.Interfaces {
		if ifc.KeyFile == "" {
			continue
		}
		keys, err := config.LoadKeys(ifc.KeyFile)
		if err != nil {
			return nil, err
		}
		l.keys[ifc.Name] = integrityKeys(keys)
	}
	l.neighbors, err = loadNeighbors(cfg.BGP)
	return l, err
}

func (d *daemon) reload(cfg *loaded) error {
	if err := errors.Join(needsRestart(d.cfg.Config, cfg.Config), d.checkLabels(cfg.Config)); err != nil {
		return d.refuse(err)
	}
	if err := d.configure(cfg); err != nil {
		return d.refuse(err)
	}
	d.counters.reloads++
	d.log.Info("reloaded")
	return nil
}

func (d *daemon) refuse(err error) error {
	d.counters.reloadsRefused++
	d.log.Error("reload refused; nothing has changed", zap.Error(err))
	return err
}

func needsRestart(old, cfg *config.Config) error {
	var errs []error
	for _, k := range []struct {
		key      string
		old, new any
	}{
		{"router-id", old.RouterID, cfg.RouterID},
		{"control-socket", old.ControlSocket, cfg.ControlSocket},
		{"metrics", addressOrOff(old.Metrics), addressOrOff(cfg.Metrics)},
		{"rsvp.graceful-restart", old.RSVP.GracefulRestart, cfg.RSVP.GracefulRestart},
		{"dataplane.workers", old.Dataplane.Workers, cfg.Dataplane.Workers},
		{"dataplane.busy-poll", old.Dataplane.BusyPoll, cfg.Dataplane.BusyPoll},
		{"dataplane.rx-ring", old.Dataplane.RXRing, cfg.Dataplane.RXRing},
		{"dataplane.cpus", fmt.Sprint(old.Dataplane.CPUs), fmt.Sprint(cfg.Dataplane.CPUs)},
		{"dataplane.max-entries", old.Dataplane.MaxEntries, cfg.Dataplane.MaxEntries},
		{"dataplane.max-prefixes", old.Dataplane.MaxPrefixes, cfg.Dataplane.MaxPrefixes},
	} {
		if k.old != k.new {
			errs = append(errs, fmt.Errorf("%s cannot change from %v to %v while lsrd runs: restart it", k.key, k.old, k.new))
		}
	}
	return errors.Join(errs...)
}

func addressOrOff(a netip.AddrPort) string {
	if !a.IsValid() {
		return "off"
	}
	return a.String()
}

func (d *daemon) checkLabels(cfg *config.Config) error {
	var errs []error
	for _, s := range cfg.StaticLSPs {
		if s.InLabel != 0 && !d.statics.has(fib.ILM(s.InLabel)) && d.engine.LabelInUse(s.InLabel) {
			errs = append(errs, fmt.Errorf("in-label %v belongs to a signalled LSP or to BGP: choose one outside %v to %v",
				s.InLabel, d.cfg.Labels.Min, d.cfg.Labels.Max))
		}
	}
	return errors.Join(errs...)
}

// configure moves the router to cfg. All that can fail comes first and disturbs
// nothing that is running.
func (d *daemon) configure(cfg *loaded) error {
	if err := d.checkRoom(cfg.Config); err != nil {
		return err
	}
	undoBGP, err := d.startBGP(cfg.Config)
	if err != nil {
		return err
	}
	if err := d.addInterfaces(cfg.Interfaces); err != nil {
		undoBGP()
		return err
	}

	d.cfg, d.derived.declared = cfg, cfg.LSPs
	d.deriveLSPs()
	level, _ := zap.ParseAtomicLevel(cfg.LogLevel) // config has checked it
	d.opts.Level.SetLevel(level.Level())
	d.plane.SetOffload(cfg.Dataplane.Offload)
	d.plane.SetICMPRate(cfg.Dataplane.ICMPRate)
	d.engine.Configure(time.Now(), settings(cfg.Config))

	old := d.interfaces
	d.interfaces = make(map[string]*iface, len(cfg.Interfaces))
	for _, c := range cfg.Interfaces {
		d.interfaces[c.Name] = old[c.Name]
		d.interfaces[c.Name].cfg = c
		delete(old, c.Name)
	}
	d.syncInterfaces()
	d.configureLSPs(cfg.Config)
	d.configureBGP()
	for _, ifc := range old {
		d.detach(ifc)
	}
	return nil
}

// checkRoom refuses a configuration that the forwarding table cannot hold.
func (d *daemon) checkRoom(cfg *config.Config) error {
	entries, prefixes := len(cfg.StaticLSPs)+len(cfg.LSPs)+len(cfg.ReturnRoutes), 0
	for _, s := range cfg.StaticLSPs {
		prefixes += len(s.Prefixes)
	}
	for i := range cfg.LSPs {
		prefixes += len(cfg.LSPs[i].Prefixes)
	}
	for _, r := range cfg.ReturnRoutes {
		prefixes += len(r.Prefixes)
	}
	maxEntries, maxPrefixes := d.plane.Limits()
	if entries > maxEntries {
		return fmt.Errorf("%d LSPs do not fit in %d forwarding entries: raise dataplane.max-entries", entries, maxEntries)
	}
	if prefixes > maxPrefixes {
		return fmt.Errorf("%d prefixes do not fit in a table of %d: raise dataplane.max-prefixes", prefixes, maxPrefixes)
	}
	return nil
}

// addInterfaces attaches to the interfaces that are new in the configuration,
// or to none of them.
func (d *daemon) addInterfaces(all []config.Interface) error {
	var added []*iface
	for _, c := range all {
		if d.interfaces[c.Name] != nil {
			continue
		}
		ifc := &iface{cfg: c}
		if err := d.attach(ifc); err != nil && !errors.Is(err, errNoInterface) {
			for _, ifc := range added {
				d.detach(ifc)
			}
			return fmt.Errorf("interface %s: %w", c.Name, err)
		}
		added = append(added, ifc)
	}
	for _, ifc := range added {
		d.interfaces[ifc.cfg.Name] = ifc
	}
	return nil
}

// configureLSPs makes the new entries, moves the prefixes, and only then
// removes the old entries.
func (d *daemon) configureLSPs(cfg *config.Config) {
	ids := d.tunnels.successor()
	prefixes := make(map[fib.TunnelID][]netip.Prefix)

	old := d.statics
	d.statics = newStatics()
	for _, c := range cfg.StaticLSPs {
		key := fib.ILM(c.InLabel)
		if c.InLabel == 0 {
			key = fib.FTN(ids.carry(d.tunnels, tunnelName{static: c.Prefixes[0]}))
			prefixes[key.Tunnel] = c.Prefixes
		}
		d.statics.carry(old, key, c)
	}
	tunnels := make([]rsvp.Tunnel, len(cfg.LSPs))
	for i := range cfg.LSPs {
		l := &cfg.LSPs[i]
		tunnels[i] = tunnel(l, ids.carry(d.tunnels, tunnelName{lsp: l.Name}))
		prefixes[tunnels[i].ID] = l.Prefixes
	}
	returns := d.returnTunnels(cfg, &ids, prefixes)
	d.tunnels = ids

	d.placeStatics()
	d.table.steering.configure(prefixes)
	d.table.learned.setTunnels(tunnelsTo(cfg.LSPs, cfg.StaticLSPs, ids.ids))
	for key := range old.byKey {
		if err := d.table.apply(fib.Change{Key: key}); err != nil {
			d.journal.warn(fmt.Errorf("removing static LSP, %v: %w", key, err))
		}
	}
	d.engine.SetTunnels(time.Now(), tunnels)
	d.engine.SetReturns(time.Now(), returns)
}

// tunnelName says which tunnel of one configuration is which of the next: a
// signalled one by its name, a return route by its LSP's head as well, and a
// static one by its first prefix.
type tunnelName struct {
	lsp    string
	head   netip.Addr
	static netip.Prefix
}

// tunnelIDs numbers the tunnels of one configuration. No ID is used twice.
type tunnelIDs struct {
	ids  map[tunnelName]fib.TunnelID
	last fib.TunnelID
}

func (t tunnelIDs) successor() tunnelIDs {
	return tunnelIDs{ids: make(map[tunnelName]fib.TunnelID), last: t.last}
}

// carry gives a tunnel the ID that it had in old, or a new one.
func (t *tunnelIDs) carry(old tunnelIDs, name tunnelName) fib.TunnelID {
	id, ok := old.ids[name]
	if !ok {
		t.last++
		id = t.last
	}
	t.ids[name] = id
	return id
}
