// Command dashboard checks a Grafana dashboard against the Grafana Foundation SDK's types.
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"

	"github.com/grafana/grafana-foundation-sdk/go/cog"
	"github.com/grafana/grafana-foundation-sdk/go/cog/plugins"
	"github.com/grafana/grafana-foundation-sdk/go/dashboard"
)

const gridWidth = 24

func main() {
	if len(os.Args) != 2 {
		fmt.Fprintln(os.Stderr, "usage: dashboard FILE")
		os.Exit(2)
	}
	if err := check(os.Args[1]); err != nil {
		fmt.Fprintf(os.Stderr, "%s: %v\n", os.Args[1], err)
		os.Exit(1)
	}
}

func check(path string) error {
	plugins.RegisterDefaultPlugins()
	raw, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	// Strict decoding refuses unknown and missing fields, in each panel's options and queries too.
	// It reports success as an empty list of errors, and leaves the panels out of its result.
	if err := new(dashboard.Dashboard).UnmarshalJSONStrict(raw); err != nil && err.Error() != "" {
		return err
	}
	var board dashboard.Dashboard
	if err := json.Unmarshal(raw, &board); err != nil {
		return err
	}
	problems := []error{board.Validate()}
	taken := map[[2]uint32]bool{}
	for _, entry := range board.Panels {
		if entry.Panel == nil {
			problems = append(problems, occupy(taken, entry.RowPanel.GridPos))
		} else {
			problems = append(problems, occupy(taken, entry.Panel.GridPos), checkType(entry.Panel))
		}
	}
	return errors.Join(problems...)
}

// checkType matters because the options of an unknown type are not checked at all.
func checkType(panel *dashboard.Panel) error {
	if _, known := cog.ConfigForPanelcfgVariant(panel.Type); !known {
		return fmt.Errorf("unknown panel type %q", panel.Type)
	}
	return nil
}

func occupy(taken map[[2]uint32]bool, at *dashboard.GridPos) error {
	if at == nil {
		return errors.New("a panel has no gridPos")
	}
	for x := at.X; x < at.X+at.W; x++ {
		for y := at.Y; y < at.Y+at.H; y++ {
			if x >= gridWidth || taken[[2]uint32{x, y}] {
				return fmt.Errorf("the panel at %d,%d overlaps another or leaves the grid", at.X, at.Y)
			}
			taken[[2]uint32{x, y}] = true
		}
	}
	return nil
}
