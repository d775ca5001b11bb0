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

func schemaCommand() *cobra.Command {
	return &cobra.Command{
		Use: "schema", Short: "Print the configuration's JSON Schema, for editors", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := cmd.OutOrStdout().Write(config.Schema())
			return err
		},
	}
}
