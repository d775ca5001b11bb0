package main

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/spf13/cobra"

	"lsrd/config"
	"lsrd/controlplane"
	"lsrd/internal/control"
	"lsrd/internal/lab/labfile"
	"lsrd/internal/show"
	"lsrd/internal/units"
)

// vethSpeed is what the driver of a lab's links reports.
const vethSpeed = 10 * units.Gbit

func planCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "plan [LAB]",
		Short:   "Show the paths that LSPs would be given, by the running router or in a lab, and change nothing",
		Example: "  lsrd plan --lsp trading\n  lsrd plan computed",
		Args:    cobra.MaximumNArgs(1),
	}
	v := newViewer(cmd)
	lsp := cmd.Flags().String("lsp", "", "show only the LSP of this `name`")
	variant := cmd.Flags().String("variant", "", "plan the lab's variant of this `name`")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		var plans []control.Plan
		name := netip.Addr.String
		switch {
		case len(args) > 0:
			plans, name, err = planLab(cmd.Context(), args[0], *variant, *lsp)
		case *variant != "":
			err = errors.New("--variant needs a lab: name a file or a built-in lab")
		default:
			plans, err = v.client().Plans(cmd.Context(), *lsp)
		}
		if err != nil {
			return err
		}
		return render(cmd.OutOrStdout(), v, plans, show.Plans(name))
	}
	return cmd
}

// planLab also returns the names of the lab's routers.
func planLab(ctx context.Context, arg, variant, lsp string) ([]control.Plan, func(netip.Addr) string, error) {
	src, err := readLab(arg)
	if err != nil {
		return nil, nil, err
	}
	lab, err := src.Variant(variant)
	if err != nil {
		return nil, nil, err
	}
	routers, err := describeRouters(lab)
	if err != nil {
		return nil, nil, err
	}
	plans, err := controlplane.PlanNetwork(ctx, routers)
	if lsp != "" && err == nil {
		if plans = slices.DeleteFunc(plans, func(p control.Plan) bool { return p.Name != lsp }); len(plans) == 0 {
			err = fmt.Errorf("no router of the lab has an LSP named %q", lsp)
		}
	}
	return plans, func(a netip.Addr) string {
		if n := lab.Owner(a); n != nil {
			return n.Name
		}
		return a.String()
	}, err
}

func describeRouters(lab *labfile.Plan) (all []controlplane.Described, err error) {
	for _, r := range lab.Routers() {
		cfg, err := lab.Config(r, r.Fragment, config.DefaultControlSocket)
		if err != nil {
			return nil, err
		}
		d := controlplane.Described{Config: cfg.Config, Addrs: map[string]netip.Prefix{}, Speed: vethSpeed}
		for _, i := range r.Interfaces {
			d.Addrs[i.Name] = i.Addr4
		}
		all = append(all, d)
	}
	return all, nil
}
