package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"
)

// manualCommand prints lsrd(8) for the packages. It is made from the commands'
// own help, so the two cannot differ.
func manualCommand() *cobra.Command {
	return &cobra.Command{
		Use: "manual", Short: "Print the man page", Hidden: true, Args: cobra.NoArgs,
		Run: func(cmd *cobra.Command, _ []string) {
			w := cmd.OutOrStdout()
			fmt.Fprintf(w, ".TH LSRD 8 \"\" \"lsrd %s\"\n.SH NAME\nlsrd \\- %s\n", roff(versionString()), roff(cmd.Root().Short))
			fmt.Fprint(w, ".SH SYNOPSIS\n.B lsrd\n.I command\n.RI [ flags ]\n.SH COMMANDS\n")
			describeCommands(w, cmd.Root())
			fmt.Fprintf(w, ".SH FILES\n.TP\n%s\nThe configuration.\n.TP\n/usr/share/doc/lsrd\nThe manual, and examples.\n", defaultConfig)
		},
	}
}

func describeCommands(w io.Writer, parent *cobra.Command) {
	for _, c := range parent.Commands() {
		if !c.IsAvailableCommand() || c.Name() == "completion" {
			continue
		}
		about := c.Long
		if about == "" {
			about = c.Short + "."
		}
		fmt.Fprintf(w, ".TP\n.B %s\n%s\n", roff(strings.TrimSuffix(c.UseLine(), " [flags]")), roff(about))
		if flags := c.LocalFlags().FlagUsagesWrapped(72); flags != "" {
			fmt.Fprintf(w, ".nf\n%s.fi\n", roff(flags))
		}
		describeCommands(w, c)
	}
}

var roff = strings.NewReplacer(`\`, `\e`, "-", `\-`, "\n.", "\n\\&.", "\n'", "\n\\&'").Replace
