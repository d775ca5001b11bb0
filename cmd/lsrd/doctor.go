package main

import (
	"errors"

	"github.com/spf13/cobra"

	"lsrd/config"
	"lsrd/controlplane"
)

func doctorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor [FILE]",
		Short: "Check this machine against a configuration",
		Long:  "Check the kernel, privileges, sysctls, drivers, queues, offloads and MTUs against a configuration, and name each fix. It changes nothing.",
		Args:  cobra.MaximumNArgs(1),
	}
	file := configFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) > 0 {
			*file = args[0]
		}
		cfg, err := config.Load(*file)
		if err == nil && !controlplane.Doctor(cmd.OutOrStdout(), cfg) {
			err = errors.New("lsrd cannot run as configured until each FAIL is fixed")
		}
		return err
	}
	return cmd
}
