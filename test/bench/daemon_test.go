package main

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"lsrd/internal/testenv"
)

func needLSRD(t *testing.T) {
	t.Helper()
	if os.Getenv("LSRD") == "" {
		testenv.Missing(t, "set LSRD to the path of the lsrd binary")
	}
}

func TestTheReflectorAndTheDaemonAgree(t *testing.T) {
	needLSRD(t)
	for _, c := range forwardCases {
		if !strings.HasPrefix(c.name, "lsrd-") {
			continue
		}
		if err := inLoop(t, c.value.operation(maxSize), c.value.start, measureBriefly); err != nil {
			t.Errorf("%s: %v", c.name, err)
		}
	}
}

func TestNeighborsSetUpLSPs(t *testing.T) {
	needLSRD(t)
	const lsps = 20
	err := inLoop(t, swapping(minSize), xdpSwap.start, func(l *loop) error {
		n, err := l.newNeighbors()
		if err != nil {
			return err
		}
		return await(l.ctx, patience, func() error {
			signalErr := n.signal(lsps)
			lfib, err := l.lsrd.client.LFIB(l.ctx)
			if len(n.reserved) != lsps || len(lfib) != lsps+1 {
				err = errors.Join(err, fmt.Errorf("%d Resvs came, and the router has %d labels with its static one", len(n.reserved), len(lfib)))
			}
			return errors.Join(signalErr, err)
		})
	})
	if err != nil {
		t.Error(err)
	}
}
