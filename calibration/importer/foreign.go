package importer

import (
	"bytes"
	"io"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"ionglide/internal/input"
)

const (
	exportSTL  = "export the electrodes from your CAD program as STL, one file each or as separate bodies, with a surface deviation below 1e-4 of their distance from the ion. Gmsh converts too: gmsh MODEL.step -2 -clcurv 96 -o MODEL.stl"
	saveSTL    = "save the mesh as STL"
	fromArrays = "load the arrays in Python, and make the trap with ionglide.Trap.from_arrays"
)

// foreign lists the formats that labs have and that are not read. A file is told
// by how it begins, or else by its ending. In the patterns, \x{89} stands for that byte.
var foreign = []struct {
	what, advice string
	start        *regexp.Regexp
	endings      string
}{
	{"a STEP model", exportSTL, regexp.MustCompile(`^\s*ISO-10303`), ".step .stp"},
	{"an IGES model", exportSTL, regexp.MustCompile(`^[^\n]{72}S[ 0]{6}1\s`), ".igs .iges"},
	{"a CAD program's own file", exportSTL, nil, ".ipt .iam .sldprt .sldasm .f3d .f3z .fcstd .x_t .x_b .sat .brep .catpart"},
	{"a mesh in another format", saveSTL, regexp.MustCompile(`^(ply\s+format|\$MeshFormat|OFF\s|glTF)`), ".obj .ply .msh .3mf .glb .gltf"},
	{"a field solver's project", "export its potentials on a grid as text, or its electrodes as STL", nil, ".mph .mphbin .mphtxt .aedt .cst"},
	{"a MATLAB file", fromArrays + "; scipy.io.loadmat or h5py reads it", regexp.MustCompile(`^MATLAB \d`), ".mat"},
	{"an HDF5 file", fromArrays + "; h5py reads it", regexp.MustCompile(`^\x{89}HDF`), ".h5 .hdf5"},
	{"a Python pickle", fromArrays, regexp.MustCompile(`^(\x{80}[\x02-\x05]|\([dl]p\d+\s|cnumpy\.)`), ".pkl .pickle"},
	{"a .npy file, with one array and no coordinates", "save them together with numpy.savez, or " + fromArrays, regexp.MustCompile(`^\x{93}NUMPY`), ""},
	{"JSON", fromArrays, regexp.MustCompile(`^\s*(\{\s*["}]|\[\s*[\[{"\d-])`), ".json"},
	{"XML", "save a VTK file in the legacy .vtk format, and a model as STL", regexp.MustCompile(`^\s*<(\?xml|VTKFile)`), ""},
	{"an OASIS layout", "save it as GDSII", regexp.MustCompile(`^%SEMI-OASIS`), ""},
	{"a DXF drawing", "save it as GDSII, which KLayout can", regexp.MustCompile(`^(\s*(999\s[^\n]*\s+)?0\s+SECTION\s|AutoCAD Binary DXF)`), ".dxf"},
	{"a spreadsheet", "save it as CSV", nil, ".xls .xlsx .ods"},
	{"a trap or a job already", "give it to the other commands as it is", nil, ".toml"},
	{"a Git LFS pointer", "fetch the file itself with git lfs pull", regexp.MustCompile(`^version https://git-lfs`), ""},
	{"a picture or a document", "import a GDSII layout, an STL model or field maps", regexp.MustCompile(`^(\x{89}PNG|%PDF-|\x{ff}\x{d8}\x{ff})`), ""},
	{"compressed", "unpack it first", regexp.MustCompile(`^(\x1f\x{8b}|BZh\d1AY|\x{fd}7zXZ|7z\x{bc}\x{af}|\(\x{b5}/\x{fd})`), ""},
}

// explainForeign replaces the error from a file that could not be read, if it is in a known format.
func explainForeign(err error, path string, r io.ReaderAt) error {
	const headBytes = 256
	head, _ := io.ReadAll(io.NewSectionReader(r, 0, headBytes)) // what cannot be read matches nothing
	text, _ := io.ReadAll(input.NewTextReader(bytes.NewReader(head)))
	raw := make([]rune, len(head))
	for i, b := range head {
		raw[i] = rune(b)
	}
	found := -1
	for i, format := range foreign {
		if format.start != nil && (format.start.MatchString(string(raw)) || format.start.Match(text)) {
			found = i
			break
		} else if slices.Contains(strings.Fields(format.endings), strings.ToLower(filepath.Ext(path))) {
			found = i
		}
	}
	if found < 0 || err == nil {
		return err
	}
	return input.Errorf("", 0, "this is %s, which is not read; %s", foreign[found].what, foreign[found].advice)
}
