package main

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"time"

	"github.com/spf13/cobra"

	"lsrd/internal/control"
	"lsrd/internal/diagnose"
	"lsrd/internal/measure"
	"lsrd/internal/show"
)

// notTestedError makes the exit status 2, as in ping(8). It is 1 for an LSP that
// has been tested and found broken.
type notTestedError struct{ error }

// probeCommand completes a command that tests the LSP named by its one argument.
// Progress goes to the writer. test returns what is wrong with the LSP, if anything.
func probeCommand(cmd *cobra.Command, test func(v *viewer, lsp string, progress io.Writer) (fault string, err error)) *cobra.Command {
	v := newViewer(cmd)
	cmd.Long = cmd.Short + ".\n\nRun it at the LSP's head. The exit status is 0 if the LSP works, 1 if it does not, and 2 if it could not be tested."
	cmd.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error { return notTestedError{cmd.Root().FlagErrorFunc()(cmd, err)} })
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) != 1 {
			return notTestedError{errors.New("name one LSP: `lsrd show lsp` lists them")}
		}
		progress := cmd.OutOrStdout()
		if v.json {
			progress = io.Discard
		}
		switch fault, err := test(v, args[0], progress); {
		case err != nil:
			return notTestedError{err}
		case fault != "":
			return errors.New(fault)
		default:
			return nil
		}
	}
	return cmd
}

// series says how many probes to send, and how far apart.
type series struct {
	count    int
	interval time.Duration
}

func seriesFlags(cmd *cobra.Command) *series {
	s := new(series)
	cmd.Flags().IntVarP(&s.count, "count", "c", 5, "send so many probes")
	cmd.Flags().DurationVarP(&s.interval, "interval", "i", time.Second, "the time between them")
	return s
}

func (s *series) check() error {
	const maxCount, minInterval = 100_000, measure.MinInterval
	if s.count < 1 || s.count > maxCount || s.interval < minInterval {
		return fmt.Errorf("--count must be from 1 to %d, and --interval at least %v", maxCount, minInterval)
	}
	return nil
}

func timeoutFlag(cmd *cobra.Command, d *time.Duration) {
	cmd.Flags().DurationVarP(d, "timeout", "W", 2*time.Second, "how long to wait for each answer")
}

func echoFlags(cmd *cobra.Command) *control.EchoRequest {
	r := new(control.EchoRequest)
	timeoutFlag(cmd, &r.Timeout)
	cmd.Flags().IntVarP(&r.Size, "size", "s", 0, "pad each request to an IP packet of so many `bytes`")
	cmd.Flags().TextVar(&r.Leaf, "leaf", netip.Addr{}, "test only the way to the leaf at this `address`")
	return r
}

func pingCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "ping LSP", Short: "Test that an LSP delivers, with MPLS echo requests"}
	request, s := echoFlags(cmd), seriesFlags(cmd)
	return probeCommand(cmd, func(v *viewer, lsp string, progress io.Writer) (string, error) {
		if err := s.check(); err != nil {
			return "", err
		}
		request.LSP = lsp
		report, err := diagnose.Ping(cmd.Context(), v.client(), *request, s.count, s.interval, func(p diagnose.PingProbe) { show.PingProbe(progress, p) })
		if err != nil {
			return "", err
		}
		return report.Reason, render(cmd.OutOrStdout(), v, report, show.Ping)
	})
}

func tracerouteCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "traceroute LSP", Short: "List the routers of an LSP, and name the one at which it is broken"}
	request := echoFlags(cmd)
	maxHops := cmd.Flags().Uint8P("max-hops", "m", 64, "ask no further than this")
	return probeCommand(cmd, func(v *viewer, lsp string, progress io.Writer) (string, error) {
		if *maxHops == 0 {
			return "", errors.New("--max-hops must be at least 1")
		}
		request.LSP = lsp
		report, err := diagnose.Traceroute(cmd.Context(), v.client(), *request, *maxHops, func(to netip.Addr, h diagnose.Hop) { show.Hop(progress, to, h) })
		if err != nil || !v.json {
			return report.Reason, err
		}
		return report.Reason, render(cmd.OutOrStdout(), v, report, nil)
	})
}

func measureCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "measure LSP", Short: "Measure an LSP's delay, and the loss of the traffic on it"}
	var request control.MeasureRequest
	timeoutFlag(cmd, &request.Timeout)
	s := seriesFlags(cmd)
	return probeCommand(cmd, func(v *viewer, lsp string, progress io.Writer) (string, error) {
		if err := s.check(); err != nil {
			return "", err
		}
		request.LSP = lsp
		report, err := diagnose.Measure(cmd.Context(), v.client(), request, s.count, s.interval, func(s diagnose.Sample) { show.Sample(progress, s) })
		if err != nil {
			return "", err
		}
		return report.Reason, render(cmd.OutOrStdout(), v, report, show.Measure)
	})
}
