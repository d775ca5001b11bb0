package kernel

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// Carrier tells whether a link has lost carrier, sooner than netlink does.
//
// The kernel's linkwatch sends its notifications at most once a second, except
// for a device that is stacked on another, as a veth is unless its peer has the
// same index. Asking by netlink or ethtool waits for the RTNL lock, which the
// command that takes a link down holds. The count of carrier changes in sysfs is
// raised by the driver itself, and reading it takes no lock.
type Carrier struct {
	changes  int // a descriptor
	baseline string
}

// WatchCarrier starts to watch a link. It returns nil if the link has no carrier.
func WatchCarrier(link Link) (*Carrier, error) {
	dir := filepath.Join("/sys/class/net", link.Name)
	read := func(name string) string {
		text, _ := os.ReadFile(filepath.Join(dir, name)) // the callers take no text for no match
		return strings.TrimSpace(string(text))
	}
	if read("ifindex") != strconv.Itoa(link.Index) || read("address") != link.MAC.String() {
		return nil, fmt.Errorf("%s is not this interface: mount a sysfs in the daemon's network namespace, as `ip netns exec` does", dir)
	}
	fd, err := unix.Open(filepath.Join(dir, "carrier_changes"), unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("opening %s/carrier_changes: %w", dir, err)
	}
	// The count comes first, so that no change falls between the two.
	c := &Carrier{changes: fd}
	var buf [countLen]byte
	if c.baseline = string(c.count(&buf)); read("carrier") != "1" {
		c.Close()
		return nil, nil
	}
	return c, nil
}

const countLen = 16

// count reads nothing from a device that has been removed.
func (c *Carrier) count(buf *[countLen]byte) []byte {
	n, _ := unix.Pread(c.changes, buf[:], 0)
	return buf[:max(n, 0)]
}

// Lost reports whether the link has been without carrier since the watch began.
func (c *Carrier) Lost() bool {
	var buf [countLen]byte
	return string(c.count(&buf)) != c.baseline
}

// Close ends the watch.
func (c *Carrier) Close() { _ = unix.Close(c.changes) }
