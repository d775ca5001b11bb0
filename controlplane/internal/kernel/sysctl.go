package kernel

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
)

const sysctlRoot = "/proc/sys/net/"

// Sysctls changes the settings of one interface and remembers what they were.
type Sysctls struct {
	name string
	old  map[string]string
}

// Tune gives an interface the settings that label switching relies on. It
// changes what it can: an error says what the operator has to set.
func Tune(name string, core bool) (*Sysctls, error) {
	s := &Sysctls{name: name, old: make(map[string]string)}
	// The kernel routes what leaves an LSP here, and acts on Router Alert only
	// where it forwards.
	err := s.set("ipv4", "forwarding", "1")
	// Neighbours that label-switch to this one must hear of a new MAC address.
	err = errors.Join(err, s.set("ipv4", "arp_notify", "1"), s.set("ipv6", "ndisc_notify", "1"))
	if !forwardsIPv6() {
		err = errors.Join(err, s.set("ipv6", "force_forwarding", "1"))
	}
	// What an LSP delivers does not come from where the route to its source
	// points, so strict filtering gives way to loose.
	if core && max(sysctl("ipv4/conf/all/rp_filter"), sysctl(s.path("ipv4", "rp_filter"))) == "1" {
		err = errors.Join(err, s.set("ipv4", "rp_filter", "2"))
	}
	return s, err
}

// TuneHost does the same for the host interface, which also brings the kernel
// ICMP errors from the router's own addresses.
func TuneHost(name string) error {
	s, err := Tune(name, true)
	return errors.Join(err, s.set("ipv4", "accept_local", "1"), s.set("ipv4", "send_redirects", "0"))
}

// forwardsIPv6 reports whether the kernel routes IPv6 on all interfaces.
func forwardsIPv6() bool { return sysctl("ipv6/conf/all/forwarding") == "1" }

// CanForwardIPv6 reports whether IPv6 leaves an LSP here once Tune has run.
// Before Linux 6.17 there is only the global switch, which is not ours to set:
// it stops every interface from taking router advertisements.
func CanForwardIPv6() bool { return forwardsIPv6() || sysctl("ipv6/conf/all/force_forwarding") != "" }

func hasIPv6() bool { return sysctl("ipv6/conf/all/forwarding") != "" }

// Restore puts back the old settings, if the interface is still there.
func (s *Sysctls) Restore() error {
	var errs error
	for path, value := range s.old {
		if err := os.WriteFile(sysctlRoot+path, []byte(value), 0); !errors.Is(err, fs.ErrNotExist) {
			errs = errors.Join(errs, err)
		}
	}
	return errs
}

func (s *Sysctls) path(family, key string) string { return family + "/conf/" + s.name + "/" + key }

// set skips a setting that this kernel does not have.
func (s *Sysctls) set(family, key, value string) error {
	path := s.path(family, key)
	old := sysctl(path)
	if old == "" || old == value {
		return nil
	}
	if err := os.WriteFile(sysctlRoot+path, []byte(value), 0); err != nil {
		return fmt.Errorf("run `sysctl -w net/%s=%s`: %w", path, value, err)
	}
	s.old[path] = old
	return nil
}

// sysctl returns "" for a setting that does not exist.
func sysctl(path string) string {
	b, _ := os.ReadFile(sysctlRoot + path)
	return strings.TrimSpace(string(b))
}
