package main

import (
	"github.com/spf13/cobra"

	"lsrd/config"
)

func checkCommand() *cobra.Command {
	var canonical bool
	cmd := &cobra.Command{
		Use:   "check FILE",
		Short: "Validate a configuration",
		Long:  "Validate a configuration, without root or its interfaces. Every fault is printed as FILE:LINE:COL: message.",
		Args:  cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			cfg, err := config.Load(args[0])
			if err == nil && canonical {
				_, err = cmd.OutOrStdout().Write(cfg.Canonical())
			}
			return err
		},
	}
	cmd.Flags().BoolVar(&canonical, "print", false, "print the configuration as understood")
	return cmd
}
