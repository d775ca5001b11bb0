package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"lsrd/controlplane"
	"lsrd/internal/text"
)

func cleanupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "cleanup",
		Short: "Remove what a dead daemon has left",
		Long: "Remove the XDP programs, routing rules, routes and control socket that a dead daemon has left in this " +
			"network namespace. What graceful restart kept forwarding stops.",
		Args: cobra.NoArgs,
	}
	socket := socketPathFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		interfaces, err := controlplane.Cleanup(*socket)
		for _, name := range interfaces {
			fmt.Fprintf(cmd.OutOrStdout(), "removed the XDP program from %s\n", text.Printable(name))
		}
		return err
	}
	return cmd
}
