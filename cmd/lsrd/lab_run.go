package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"lsrd/internal/lab"
	"lsrd/internal/lab/labfile"
	"lsrd/internal/lab/play"
	"lsrd/internal/lab/report"
	"lsrd/internal/text"
)

func labRunCommand(name *string) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "run NAME|FILE",
		Short:   "Start a lab, play its traffic and events, print the results and clean up",
		Example: "  lsrd lab run line --report line.html",
		Args:    cobra.ExactArgs(1),
	}
	variant := cmd.Flags().String("variant", "", "run only the variant of this `name`")
	page := cmd.Flags().String("report", "", "also write the results to an HTML `file`")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		src, err := readLab(args[0])
		if err != nil {
			return err
		}
		if *variant != "" {
			plan, err := src.Variant(*variant)
			if err != nil {
				return err
			}
			src.Variants = []*labfile.Plan{plan}
		}
		o, err := labOptions(cmp.Or(*name, lab.UniqueName(src.name)))
		if err != nil {
			return err
		}
		// Found out now, rather than after the run.
		if err := unix.Access(filepath.Dir(*page), unix.W_OK); *page != "" && err != nil {
			return fmt.Errorf("cannot write %s: %w", *page, err)
		}
		ctx, stop := labContext(cmd)
		defer stop()
		outcomes, err := playLab(ctx, cmd.OutOrStdout(), src, o)
		if err != nil {
			return err
		}
		if *page != "" {
			err = writeLabReport(*page, src.name, outcomes)
		}
		return errors.Join(err, labVerdict(cmd.OutOrStdout(), outcomes))
	}
	return cmd
}

func playLab(ctx context.Context, w io.Writer, src labSource, o lab.Options) ([]*play.Outcome, error) {
	var outcomes []*play.Outcome
	for _, plan := range src.Variants {
		heading := "Lab " + src.name
		if plan.Variant != "" {
			heading += ", variant " + plan.Variant
		}
		if plan.Description != "" {
			heading += ": " + strings.TrimSpace(plan.Description)
		}
		fmt.Fprintln(w, text.Printable(heading))
		outcome, err := play.Run(ctx, plan, o)
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		} else if err != nil {
			return nil, err
		}
		if err := report.Outcome(w, outcome); err != nil {
			return nil, err
		}
		fmt.Fprintln(w)
		outcomes = append(outcomes, outcome)
	}
	if len(outcomes) == 1 {
		return outcomes, nil
	}
	defer fmt.Fprintln(w)
	return outcomes, report.Comparison(w, outcomes)
}

func writeLabReport(path, title string, outcomes []*play.Outcome) error {
	var page bytes.Buffer
	if err := report.HTML(&page, title, outcomes); err != nil {
		return err
	}
	return os.WriteFile(path, page.Bytes(), 0o644)
}

func labVerdict(w io.Writer, outcomes []*play.Outcome) error {
	var failures []error
	for _, f := range report.Failures(outcomes) {
		lines := strings.Split(f, "\n")
		for i := range lines {
			lines[i] = text.Printable(lines[i])
		}
		failures = append(failures, errors.New("Failed: "+strings.Join(lines, "\n")))
	}
	if failures == nil {
		fmt.Fprintln(w, "Passed: no expectation failed.")
	}
	return errors.Join(failures...)
}
