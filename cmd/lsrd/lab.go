package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/signal"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"lsrd/deploy/labs"
	"lsrd/internal/lab"
	"lsrd/internal/lab/labfile"
	"lsrd/internal/lab/report"
)

func labCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "lab",
		Short: "Build networks of real daemons in network namespaces",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	name := cmd.PersistentFlags().String("lab", "", "the lab's `name`; needed when several are up")
	cmd.AddCommand(
		labUpCommand(name), labKeepCommand(name), labExecCommand(name), labLinkCommand(name), labRerouteCommand(name),
		labDownCommand(name), labRunCommand(name), labListCommand(), labCatCommand(),
	)
	return cmd
}

// labSource is the text of a lab file, and what it says.
type labSource struct {
	*labfile.File
	data []byte
	// name is the file's, made fit for a lab.
	name string
}

var unfitForName = regexp.MustCompile(`^[^A-Za-z0-9]+|[^A-Za-z0-9_-]+`)

// readLab reads a built-in lab, or else a file.
func readLab(arg string) (src labSource, err error) {
	var builtIn bool
	if src.data, builtIn = labs.Read(arg); !builtIn {
		if src.data, err = readLabFile(arg); errors.Is(err, fs.ErrNotExist) {
			return src, fmt.Errorf("%q is neither a file nor a built-in lab (%s)", arg, strings.Join(labs.Names(), ", "))
		} else if err != nil {
			return src, err
		}
	}
	base := unfitForName.ReplaceAllString(strings.TrimSuffix(filepath.Base(arg), filepath.Ext(arg)), "")
	if src.name = base[:min(len(base), 40)]; base == "" {
		src.name = "lab"
	}
	src.File, err = labfile.Parse(arg, src.data)
	return src, err
}

func readLabFile(path string) ([]byte, error) {
	const limit = 16 << 20
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, limit+1))
	if len(data) > limit {
		return nil, fmt.Errorf("%s is larger than 16 MiB", path)
	}
	return data, err
}

// labContext also ends when the terminal or the reader of the output goes away,
// which would otherwise kill the process before it cleans up.
func labContext(cmd *cobra.Command) (context.Context, context.CancelFunc) {
	return signal.NotifyContext(cmd.Context(), syscall.SIGHUP, syscall.SIGPIPE)
}

// labOptions returns the options of a lab whose daemons are this program.
func labOptions(name string) (lab.Options, error) {
	if err := lab.NeedRoot(); err != nil {
		return lab.Options{}, err
	}
	self, err := os.Executable()
	return lab.Options{Name: name, Binary: self}, err
}

func labUpCommand(name *string) *cobra.Command {
	cmd := &cobra.Command{Use: "up FILE|NAME", Short: "Start a lab and leave it up", Args: cobra.ExactArgs(1)}
	variant := cmd.Flags().String("variant", "", "the `name` of the variant to start (default: the first)")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		src, err := readLab(args[0])
		if err != nil {
			return err
		}
		plan, err := src.Variant(*variant)
		if err != nil {
			return err
		}
		if *name == "" {
			*name = src.name
		}
		o, err := labOptions(*name)
		if err != nil {
			return err
		}
		ctx, stop := labContext(cmd)
		defer stop()
		warning, err := lab.Detach(ctx, src.data, o.Binary, "lab", "keep", "--lab="+o.Name, "--", plan.Variant)
		if err != nil {
			return err
		}
		if warning != "" {
			cmd.PrintErrln(warning)
		}
		fmt.Fprintf(cmd.OutOrStdout(), "Lab %s is up. Try: lsrd lab exec %s -- lsrd show lsp\n\n", o.Name, plan.Nodes[0].Name)
		return report.Nodes(cmd.OutOrStdout(), plan)
	}
	return cmd
}

func labKeepCommand(name *string) *cobra.Command {
	return &cobra.Command{
		Use:    "keep VARIANT",
		Short:  "Keep the lab on standard input up; `up` leaves this in the background",
		Hidden: true,
		Args:   cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			ctx, stop := labContext(cmd)
			defer stop()
			src, err := readLab("/dev/stdin")
			if err != nil {
				return err
			}
			plan, err := src.Variant(args[0])
			if err != nil {
				return err
			}
			o, err := labOptions(*name)
			if err != nil {
				return err
			}
			return lab.Keep(ctx, plan, o)
		},
	}
}

// inLab makes the body of a command that works on a lab that is up.
func inLab(name *string, run func(*cobra.Command, lab.Remote, []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		l, err := lab.Find(*name)
		if err != nil {
			return err
		}
		return run(cmd, l, args)
	}
}

func labExecCommand(name *string) *cobra.Command {
	return &cobra.Command{
		Use:     "exec NODE -- COMMAND [ARG...]",
		Short:   "Run a command inside a node",
		Example: "  lsrd lab exec A -- lsrd show lsp\n  lsrd lab exec h1 -- ping -c3 10.1.2.2",
		Args:    cobra.MinimumNArgs(2),
		RunE:    inLab(name, func(_ *cobra.Command, l lab.Remote, args []string) error { return l.Exec(args[0], args[1:]) }),
	}
}

func labDownCommand(name *string) *cobra.Command {
	return &cobra.Command{
		Use:   "down",
		Short: "Stop a lab's daemons and remove its namespaces",
		Args:  cobra.NoArgs,
		RunE:  inLab(name, func(cmd *cobra.Command, l lab.Remote, _ []string) error { return l.Down(cmd.Context()) }),
	}
}

func labListCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "list",
		Short: "List the built-in labs and, as root, those that are up",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			rows := [][]string{{"name", "state", "description"}}
			for _, name := range labs.Names() {
				src, err := readLab(name)
				if err != nil {
					return err
				}
				rows = append(rows, []string{name, "built in", src.Variants[0].Description})
			}
			if lab.NeedRoot() == nil {
				up, err := lab.List()
				if err != nil {
					return err
				}
				for _, l := range up {
					state := "up"
					if l.Abandoned {
						state = "abandoned"
					}
					rows = append(rows, []string{l.Name(), state, "Nodes: " + strings.Join(l.Nodes, " ")})
				}
			}
			return report.Table(cmd.OutOrStdout(), rows)
		},
	}
}

func labCatCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "cat NAME|FILE",
		Short: "Check a lab and print its file, to start your own from",
		Args:  cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			src, err := readLab(args[0])
			if err == nil {
				_, err = cmd.OutOrStdout().Write(src.data)
			}
			return err
		},
	}
}
