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
	"github.com/grafana/grafana-foundation-sdk/go/prometheus"
)

const gridWidth = 24

// panel holds the parts that decoding a whole dashboard does not check strictly.
type panel struct {
	Type        string
	Title       string
	GridPos     dashboard.GridPos
	FieldConfig json.RawMessage
	Targets     []json.RawMessage
}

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
	var board dashboard.Dashboard
	var parts struct{ Panels []panel }
	if err := errors.Join(json.Unmarshal(raw, &board), json.Unmarshal(raw, &parts)); err != nil {
		return err
	}
	problems := []error{strict(new(dashboard.Dashboard), raw), board.Validate()}
	taken := map[[2]uint32]bool{}
	for _, panel := range parts.Panels {
		if err := errors.Join(panel.check(), occupy(taken, panel.GridPos)); err != nil {
			problems = append(problems, fmt.Errorf("panel %q: %w", panel.Title, err))
		}
	}
	return errors.Join(problems...)
}

func (p panel) check() error {
	if _, known := cog.ConfigForPanelcfgVariant(p.Type); !known && p.Type != "row" {
		return fmt.Errorf("unknown type %q", p.Type)
	}
	problems := []error{strict(new(dashboard.FieldConfigSource), p.FieldConfig)}
	for _, target := range p.Targets {
		problems = append(problems, strict(new(prometheus.Dataquery), target))
	}
	return errors.Join(problems...)
}

// strict refuses unknown and missing fields. The SDK reports success as an empty list of errors.
func strict(into interface{ UnmarshalJSONStrict([]byte) error }, raw []byte) error {
	if err := into.UnmarshalJSONStrict(raw); err != nil && err.Error() != "" {
		return err
	}
	return nil
}

func occupy(taken map[[2]uint32]bool, at dashboard.GridPos) error {
	for x := at.X; x < at.X+at.W; x++ {
		for y := at.Y; y < at.Y+at.H; y++ {
			if x >= gridWidth || taken[[2]uint32{x, y}] {
				return errors.New("it overlaps another or leaves the grid")
			}
			taken[[2]uint32{x, y}] = true
		}
	}
	return nil
}
