package main

import (
	"slices"
	"testing"
	"time"

	"lsrd/config"
	"lsrd/internal/lab/labfile"
)

func TestNetworkIsAValidLab(t *testing.T) {
	n := network{heads: []string{"A", "B", "C"}, chain: []string{"X", "Y", "Z"}, lsps: 11, refresh: 90 * time.Second}
	file, err := labfile.Parse("lab.yaml", []byte(n.labFile()))
	if err != nil {
		t.Fatal(err)
	}
	plan := file.Variants[0]
	var shares []int
	for i, head := range plan.Stopped {
		lsps, err := labfile.ParseFragment(head, []byte(n.headConfig(i)))
		if err != nil {
			t.Fatal(err)
		}
		c, err := plan.Config(plan.Node(head), lsps, config.DefaultControlSocket)
		if err != nil {
			t.Fatal(err)
		}
		if lsp := c.LSPs[0]; lsp.To != plan.Node("Z").Addr4 || len(lsp.Path.Hops) != 2 || c.RSVP.Refresh != n.refresh {
			t.Errorf("%s is configured as:\n%s", head, c.Text)
		}
		shares = append(shares, len(c.LSPs))
	}
	if want := []int{3, 4, 4}; !slices.Equal(shares, want) {
		t.Errorf("the heads have %v LSPs, want %v", shares, want)
	}
}
