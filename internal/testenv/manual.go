package testenv

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// Format is a kind of YAML file.
type Format int

// The formats that the manual has examples of.
const (
	ConfigFile Format = iota
	LabFile
	KeyFile
)

func formatOf(example string) Format {
	switch {
	case strings.HasPrefix(example, "description:"):
		return LabFile
	case strings.HasPrefix(example, "- id:"):
		return KeyFile
	default:
		return ConfigFile
	}
}

var yamlBlock = regexp.MustCompile("(?ms)^```ya?ml\n(.*?)^```")

// Examples returns those of one format in the README and the manual, under names
// such as lab.md#1. It fails the test if there is none.
func Examples(tb testing.TB, f Format) map[string]string {
	tb.Helper()
	all := map[string]string{}
	pages, _ := filepath.Glob(filepath.Join(Module(tb), "docs", "*.md"))
	for _, path := range append(pages, filepath.Join(Module(tb), "README.md")) {
		page, err := os.ReadFile(path)
		if err != nil {
			tb.Fatal(err)
		}
		for i, block := range yamlBlock.FindAllStringSubmatch(string(page), -1) {
			if formatOf(block[1]) == f {
				all[fmt.Sprintf("%s#%d", filepath.Base(path), i+1)] = block[1]
			}
		}
	}
	if len(all) == 0 {
		tb.Fatal("the manual has no example of this format")
	}
	return all
}
