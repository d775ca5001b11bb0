package main

import (
	"fmt"
	"net/netip"

	"github.com/spf13/cobra"

	"lsrd/internal/control"
	"lsrd/internal/show"
)

func bgpCommand(v *viewer) *cobra.Command {
	cmd := view(v, "bgp", "BGP neighbours and next hops", (*control.Client).BGP, show.BGP)
	cmd.AddCommand(&cobra.Command{
		Use: "routes [ADDRESS|PREFIX]", Short: "The routes learnt, or those that overlap a prefix", Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			var within netip.Prefix
			for _, arg := range args {
				addr, err := netip.ParseAddr(arg)
				if err == nil {
					within = netip.PrefixFrom(addr, addr.BitLen())
				} else if within, err = netip.ParsePrefix(arg); err != nil {
					return fmt.Errorf("%q is neither an address nor a prefix", arg)
				}
			}
			routes, err := v.client().BGPRoutes(cmd.Context(), within)
			if err != nil {
				return err
			}
			return render(cmd.OutOrStdout(), v, routes, show.BGPRoutes)
		},
	})
	return cmd
}
