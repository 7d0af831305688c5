package main

import (
	"bytes"
	"encoding/json"
	"encoding/xml"
	"errors"
	"image/png"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/stretchr/testify/require"

	"ionglide/calibration/filterfit"
	"ionglide/calibration/trapfit"
	"ionglide/calibration/tune"
	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/npz"
	"ionglide/protocol"
	"ionglide/protocol/graph"
)

// readBack opens every file in the folder with the reader for its kind, and fails at a kind that has none.
func (b workbench) readBack() {
	job := b.job("job.toml")
	require.NoError(b, filepath.WalkDir(b.dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := os.ReadFile(path)
		require.NoError(b, err)
		require.NoError(b, b.read(job, path, content), path)
		return nil
	}))
}

func (b workbench) read(job *protocol.Job, path string, content []byte) (err error) {
	is := func(ending string) bool { return strings.HasSuffix(path, ending) }
	switch names := job.Trap.Names(); {
	case is("job.toml"):
		_, err = protocol.ReadJob(path)
	case is("trap.toml"):
		_, err = electrodes.ReadTrap(path)
	case is("graph.toml"):
		_, err = graph.Read(path)
	case is("tune.toml"):
		_, err = tune.Resume(b.Context(), path)
	case is("wells.csv"):
		_, err = trapfit.ReadMeasurements(path, names)
	case is("steps.csv"):
		_, err = filterfit.ReadChannels([]string{path}, "")
	case is(".csv") && bytes.HasPrefix(content, []byte("t,")):
		_, err = protocol.ReadProtocol(path)
	case is(".csv"):
		_, err = job.ReadWaveform(path)
	case is(".txt"):
		_, err = dac.ReadSandia(path, names, job.DAC.Period)
	case is(".npz"):
		_, err = npz.Open(bytes.NewReader(content), int64(len(content)))
	case is(".json"):
		err = json.Unmarshal(content, new(map[string]any))
	case is(".svg"), is(".xml"):
		err = xml.Unmarshal(content, new(struct{}))
	case is(".png"):
		_, err = png.DecodeConfig(bytes.NewReader(content))
	case is("filters.toml"), is(".stl"): // a job or a command has read them
	case is(".html"), is(".py"): // a browser and the model of ARTIQ read these, in tests of their own
		require.NotEmpty(b, content)
	default:
		err = errors.New("no reader is known for this kind of file")
	}
	return err
}
