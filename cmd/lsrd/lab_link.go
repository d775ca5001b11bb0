package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"lsrd/internal/lab"
	"lsrd/internal/lab/labfile"
	"lsrd/internal/lab/report"
	"lsrd/internal/units"
)

func labLinkCommand(name *string) *cobra.Command {
	var change lab.LinkChange
	cmd := &cobra.Command{
		Use:   "link A B [cut|silent-cut|restore]",
		Short: "Change the link between two routers, and show its state and counters",
		Example: "  lsrd lab link B C --rate 10Mbit --delay 5ms --loss 1%\n" +
			"  lsrd lab link B C cut              # both ends lose carrier\n" +
			"  lsrd lab link B C silent-cut       # frames vanish, carrier stays\n" +
			"  lsrd lab link B C cut --one-way    # only frames from B to C vanish\n" +
			"  lsrd lab link B C restore",
		Args: cobra.RangeArgs(2, 3),
		RunE: inLab(name, func(cmd *cobra.Command, l lab.Remote, args []string) error {
			if len(args) == 3 {
				change.Do = labfile.Action(args[2])
			}
			both, err := l.ChangeLink(args[0], args[1], change)
			if err != nil {
				return err
			}
			return report.Link(cmd.OutOrStdout(), both)
		}),
	}
	flags := cmd.Flags()
	flags.Func("rate", "limit the link to a `rate` such as 10Mbit, or off", labSetting(&change.Rate, parseLinkRate))
	flags.Func("delay", "delay each frame by a `time` such as 5ms", labSetting(&change.Delay, time.ParseDuration))
	flags.Func("loss", "lose a `share` of the frames, such as 1%", labSetting(&change.Loss, units.ParseRatio))
	flags.Func("buffer", "the longest `time` that a frame queues for the rate (at first 100ms)", labSetting(&change.Buffer, time.ParseDuration))
	flags.BoolVar(&change.OneWay, "one-way", false, "change only the direction from A to B")
	return cmd
}

// labSetting parses a flag into a setting that stays nil without it.
func labSetting[T any](setting **T, parse func(string) (T, error)) func(string) error {
	return func(s string) error {
		value, err := parse(s)
		*setting = &value
		return err
	}
}

func parseLinkRate(s string) (units.Rate, error) {
	if s == "off" {
		return 0, nil
	}
	rate, err := units.ParseRate(s)
	if err != nil {
		return 0, fmt.Errorf("%w; or off", err)
	}
	return rate, nil
}

func labRerouteCommand(name *string) *cobra.Command {
	return &cobra.Command{
		Use:   "reroute",
		Short: "Move the IP routes to the shortest paths over the links that are not cut, as an IGP would",
		Args:  cobra.NoArgs,
		RunE:  inLab(name, func(_ *cobra.Command, l lab.Remote, _ []string) error { return l.Reroute() }),
	}
}
