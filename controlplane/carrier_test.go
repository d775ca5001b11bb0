package controlplane

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/vishvananda/netlink"

	"lsrd/controlplane/internal/kernel"
	"lsrd/internal/lab/ns"
	"lsrd/internal/testenv"
)

// failedLinks stands in for the data plane.
type failedLinks map[string]bool

func (f failedLinks) SetLinkFailed(name string, failed bool) { f[name] = failed }
func (failedLinks) Activity() uint64                         { return 0 }

// The link comes back before netlink has been read, as it may while linkwatch holds
// the news back. The loss still reaches the data plane, and the loop once.
func TestShortLossOfCarrierIsSeenWithoutNetlink(t *testing.T) {
	testenv.Root(t)
	namespace := ns.Namespace(fmt.Sprintf("carriertest-%x", rand.Uint64()))
	if err := namespace.Create(); err != nil {
		t.Fatal(err)
	}
	err := namespace.DoWithSysfs(func() error {
		near, far := netlink.NewVeth(netlink.LinkAttrs{Name: "near", TxQLen: -1}), &netlink.Veth{}
		near.PeerName, far.Name = "far", "far"
		if err := errors.Join(netlink.LinkAdd(near), netlink.LinkSetUp(near), netlink.LinkSetUp(far)); err != nil {
			return err
		}
		links, err := kernel.ReadLinks()
		if err != nil {
			return err
		}
		plane := failedLinks{}
		c := newCarriers(plane)
		defer c.forget("near")
		want := func(when string, carrier bool) {
			if has, err := c.has(links.ByName["near"]); has != carrier || plane["near"] == carrier || err != nil {
				t.Errorf("%s: carrier is %v, and the data plane has %v (error: %v)", when, has, plane, err)
			}
		}
		want("at first", true)
		if err := errors.Join(netlink.LinkSetDown(far), netlink.LinkSetUp(far)); err != nil {
			return err
		}
		if c.poll(); !plane["near"] || len(c.news) != 1 {
			t.Errorf("one poll left the data plane with %v and the loop with %d news", plane, len(c.news))
		}
		want("after the loss", false)
		want("after the repair", true)
		return nil
	})
	if err := errors.Join(err, namespace.Remove()); err != nil {
		t.Fatal(err)
	}
}
