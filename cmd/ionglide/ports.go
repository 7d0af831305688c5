package main

import (
	"fmt"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"ionglide/dac/serialport"
)

func init() { register("", newPortsCmd) }

func newPortsCmd() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "ports",
		Short: "List the serial ports, without opening any",
		Long: `Ports lists this computer's serial ports. It opens none and sends no byte, so
it cannot say which instrument is behind one. On Linux and Windows it shows the
USB ID and serial number: a QDAC-II has the ID 0403:6014, and PDQ stacks differ
in their serial numbers.`,
		Example: "  ionglide ports",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			ports, err := serialport.List()
			switch {
			case err != nil:
				return err
			case asJSON:
				return printJSON(cmd, map[string][]serialport.Info{"ports": append([]serialport.Info{}, ports...)})
			case len(ports) == 0:
				fmt.Fprintln(cmd.ErrOrStderr(), "There are no serial ports. 'ionglide emulate' makes a stand-in.")
				return nil
			}
			out := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
			fmt.Fprintln(out, "Port\tUSB ID\tSerial\tProduct")
			for _, p := range ports {
				fmt.Fprintf(out, "%s\t%s\t%s\t%s\n", p.Name, p.USBID, p.Serial, p.Product)
			}
			return out.Flush()
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the list as JSON")
	return cmd
}
