package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"lsrd/internal/control"
	"lsrd/internal/mpls"
	"lsrd/internal/pcap"
	"lsrd/internal/show"
)

func traceCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "trace LABEL|LSP",
		Short:   "Show what happens to the next few packets of an incoming label, or of an LSP",
		Example: "  lsrd trace 1000\n  lsrd trace to-paris --count 50 --write paris.pcap",
		Args:    cobra.ExactArgs(1),
	}
	v := newViewer(cmd)
	var r control.TraceRequest
	cmd.Flags().IntVarP(&r.Count, "count", "c", 5, "stop after so many packets")
	cmd.Flags().DurationVarP(&r.Timeout, "timeout", "W", 10*time.Second, "stop after this long")
	file := cmd.Flags().StringP("write", "w", "", "write the frames, as they arrived and as they left, to this pcap `FILE`")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if label, err := strconv.ParseUint(args[0], 10, 32); err == nil {
			r.Label = mpls.Label(label)
		} else {
			r.LSP = args[0]
		}
		packets, err := v.client().Trace(cmd.Context(), r)
		if err != nil {
			return err
		}
		err = render(cmd.OutOrStdout(), v, packets, show.Trace)
		if *file != "" {
			err = errors.Join(err, writePcap(*file, packets))
		}
		if len(packets) == 0 {
			err = errors.Join(err, fmt.Errorf("no packet came within %v", r.Timeout))
		}
		return err
	}
	return cmd
}

// writePcap keeps the file from other users: it holds customers' packets.
func writePcap(path string, packets []control.TracedPacket) error {
	var file bytes.Buffer
	err := pcap.WriteHeader(&file)
	for _, p := range packets {
		for _, frame := range p.Frames {
			err = errors.Join(err, pcap.WriteFrame(&file, p.At, frame))
		}
	}
	if err != nil {
		return err
	}
	return os.WriteFile(path, file.Bytes(), 0o600)
}
