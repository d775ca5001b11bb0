package main

import (
	"cmp"
	"context"
	"encoding/json"
	"io"
	"os"

	"github.com/spf13/cobra"

	"lsrd/config"
	"lsrd/internal/control"
	"lsrd/internal/show"
)

// socketFlag adds --socket to cmd and its subcommands, and returns a way to
// reach the daemon that it names.
func socketFlag(cmd *cobra.Command) func() *control.Client {
	path := socketPathFlag(cmd)
	return func() *control.Client { return control.NewClient(*path) }
}

func socketPathFlag(cmd *cobra.Command) *string {
	return cmd.PersistentFlags().String("socket", cmp.Or(os.Getenv(control.SocketEnv), config.DefaultControlSocket),
		"the daemon's control socket `PATH`, also taken from $"+control.SocketEnv)
}

func reloadCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "reload", Short: "Apply the changed configuration, all or nothing", Args: cobra.NoArgs}
	client := socketFlag(cmd)
	file := cmd.Flags().StringP("config", "c", "", "find the control socket in this configuration `FILE`")
	cmd.MarkFlagsMutuallyExclusive("config", "socket")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *file == "" {
			return client().Reload(cmd.Context())
		}
		cfg, err := config.Load(*file)
		if err != nil {
			return err
		}
		return control.NewClient(cfg.ControlSocket).Reload(cmd.Context())
	}
	return cmd
}

// viewer holds what the commands that ask the daemon share.
type viewer struct {
	client func() *control.Client
	json   bool
}

// newViewer adds --socket and --json to cmd and its subcommands.
func newViewer(cmd *cobra.Command) *viewer {
	v := &viewer{client: socketFlag(cmd)}
	cmd.PersistentFlags().BoolVar(&v.json, "json", false, "print JSON")
	return v
}

func showCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "show", Short: "Show the state of a running router",
		Args: cobra.NoArgs, RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	v := newViewer(cmd)
	cmd.AddCommand(
		lspCommand(v),
		view(v, "lfib", "The forwarding entry of each incoming label", (*control.Client).LFIB, show.LFIB),
		view(v, "ingress", "The prefixes that are steered into LSPs", (*control.Client).Ingress, show.Ingress),
		view(v, "interfaces", "Interfaces, their XDP mode and reservations", (*control.Client).Interfaces, show.Interfaces),
		view(v, "neighbors", "Next hops and RSVP neighbours", (*control.Client).Neighbors, show.Neighbors),
		view(v, "bfd", "BFD sessions", (*control.Client).BFD, show.BFD),
		view(v, "ted", "The traffic-engineering database", (*control.Client).TED, show.TED),
		bgpCommand(v),
		view(v, "glrp", "The GTable, and the losses and repairs of each LSP in it", (*control.Client).Privileged, show.GLRP),
		view(v, "counters", "Counters of packets, drops and messages", (*control.Client).Counters, show.Counters),
		view(v, "resources", "The labels, frames and memory that the daemon holds", (*control.Client).Resources, show.Resources),
		view(v, "summary", "The version and the number of LSPs", (*control.Client).Summary, show.Summary),
	)
	return cmd
}

func lspCommand(v *viewer) *cobra.Command {
	return &cobra.Command{
		Use: "lsp [NAME]", Short: "The LSPs through this router, or one in detail", Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			name, table := "", show.LSPs
			if len(args) > 0 {
				name, table = args[0], show.LSPDetails
			}
			lsps, err := v.client().LSPs(cmd.Context(), name)
			if err != nil {
				return err
			}
			return render(cmd.OutOrStdout(), v, lsps, table)
		},
	}
}

func view[T any](v *viewer, name, short string, get func(*control.Client, context.Context) (T, error), table func(io.Writer, T) error) *cobra.Command {
	return &cobra.Command{
		Use: name, Short: short, Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			value, err := get(v.client(), cmd.Context())
			if err != nil {
				return err
			}
			return render(cmd.OutOrStdout(), v, value, table)
		},
	}
}

func render[T any](w io.Writer, v *viewer, value T, table func(io.Writer, T) error) error {
	if !v.json {
		return table(w, value)
	}
	enc := json.NewEncoder(w)
	enc.SetIndent("", "  ")
	return enc.Encode(value)
}
