package main

import (
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"lsrd/controlplane"
)

func runCommand() *cobra.Command {
	var file *string
	cmd := &cobra.Command{
		Use:   "run --config FILE",
		Short: "Run the router in the foreground",
		Long: "Run the router in the foreground. SIGHUP reloads the file; SIGTERM tears the LSPs down and cleans up. " +
			"SIGUSR2 stops it for a restart: with rsvp.graceful-restart the LSPs go on forwarding, and otherwise it is SIGTERM.",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			hangup := make(chan os.Signal, 1)
			signal.Notify(hangup, syscall.SIGHUP)
			defer signal.Stop(hangup)
			handOver := make(chan os.Signal, 1)
			signal.Notify(handOver, syscall.SIGUSR2)
			defer signal.Stop(handOver)

			if os.Getenv("GOGC") == "" {
				paceCollector(time.Time{})
			}
			level := zap.NewAtomicLevel()
			return controlplane.Run(cmd.Context(), controlplane.Options{
				ConfigFile: *file, Reload: hangup, HandOver: handOver, Version: versionString(), Log: newLogger(level), Level: level,
			})
		},
	}
	file = configFlag(cmd)
	return cmd
}

const defaultConfig = "/etc/lsrd/lsrd.yaml"

func configFlag(cmd *cobra.Command) *string {
	return cmd.Flags().StringP("config", "c", defaultConfig, "the configuration `FILE`")
}

func newLogger(level zap.AtomicLevel) *zap.Logger {
	format := zap.NewDevelopmentEncoderConfig()
	return zap.New(zapcore.NewCore(zapcore.NewConsoleEncoder(format), zapcore.Lock(os.Stderr), level))
}
