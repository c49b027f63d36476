package sheet

import (
	"archive/zip"
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"path"
	"regexp"
	"strings"

	"github.com/xuri/excelize/v2"
	"golang.org/x/net/html/charset"
)

// The limits of a workbook, which packs its XML a thousand to one if it wants to.
const (
	maxUnpacked = 160 << 20
	maxParts    = 2000
	maxDepth    = 64
	// excelize holds in memory all but the rows of sheets: mostly shared strings,
	// at some 200 bytes each.
	maxHeldElements = 1_000_000
	// maxStyleElements is lower since a style costs more than a string.
	maxStyleElements = 300_000
	maxCellElements  = 10_000
)

// layout is what excelize's row reader leaves out of a sheet. Rows count from 1, columns from 0.
type layout struct {
	// merges are the cells merged downwards, by their first row.
	merges map[int][]merge
	// mends are the cells that excelize would give wrongly, by row.
	mends map[int][]mend
}

// mend is a formula that was saved without a result, or a long whole number
// that may be shown rounded.
type mend struct {
	column int
	value  string
}

// A spreadsheet keeps 15 digits, and shows 11.
var longNumber = regexp.MustCompile(`^\d{12,15}$`)

type merge struct{ column, lastRow int }

// survey reads through a workbook before excelize does, which would take a
// sheet that is cut short for a whole one, and has no bound on what it builds.
// It returns the layout of each sheet by name.
func survey(file []byte) (map[string]*layout, error) {
	archive, err := zip.NewReader(bytes.NewReader(file), int64(len(file)))
	if err != nil {
		return nil, damaged(err)
	}
	if err := checkArchive(archive); err != nil {
		return nil, err
	}
	s := surveyor{sheetIDs: map[string]string{}, targets: map[string]string{}}
	byPart := map[string]*layout{}
	for _, part := range archive.File {
		name := partName(part.Name)
		s.layout = &layout{merges: map[int][]merge{}, mends: map[int][]mend{}}
		if err := s.read(part, name); err != nil {
			if refused, ok := errors.AsType[*Error](err); ok {
				return nil, refused
			}
			return nil, damaged(err)
		}
		byPart[name] = s.layout
	}
	layouts := map[string]*layout{}
	for name, id := range s.sheetIDs {
		layouts[name] = byPart[s.targets[id]]
	}
	return layouts, nil
}

func partName(name string) string { return strings.ToLower(strings.ReplaceAll(name, `\`, "/")) }

func checkArchive(archive *zip.Reader) error {
	var unpacked uint64
	advice := "this is a ZIP archive, not a workbook; unpack it first"
	for _, part := range archive.File {
		// archive/zip fails a part that is longer than it says.
		if unpacked += min(part.UncompressedSize64, maxUnpacked+1); unpacked > maxUnpacked || len(archive.File) > maxParts {
			return errorf(0, "the workbook unpacks to more than %d MiB or %d parts; save the one sheet as CSV", maxUnpacked>>20, maxParts)
		}
		switch name := partName(part.Name); {
		case strings.HasPrefix(name, "xl/workbook") && path.Ext(name) == ".xml":
			advice = ""
		case advice == "":
		case name == "content.xml":
			advice = "this is an OpenDocument file (.ods); " + saveAs
		case name == "xl/workbook.bin":
			advice = "this is a binary Excel workbook (.xlsb); " + saveAs
		case path.Ext(name) == ".iwa":
			advice = "this is a Numbers document; export it to Excel or CSV"
		case name == "word/document.xml":
			advice = "this is a Word document; put the table in a spreadsheet, and " + saveAs
		}
	}
	if advice != "" {
		return errorf(0, "%s", advice)
	}
	return nil
}

type surveyor struct {
	// sheetIDs maps a sheet's name to its relationship, and targets that to its part.
	sheetIDs, targets map[string]string
	layout            *layout
	held, styles      int
	cell              cellState
}

// cellState is what has been seen of the cell that is being read.
type cellState struct {
	reference, value   string
	elements           int
	isText, hasFormula bool
}

// read takes any part for XML if it begins as XML, since relationships, not
// names, decide what excelize parses.
func (s *surveyor) read(part *zip.File, name string) error {
	content, err := part.Open()
	if err != nil {
		return err
	}
	defer content.Close()
	decoder := xml.NewDecoder(content)
	decoder.CharsetReader = charset.NewReaderLabel
	var open []string
	for {
		token, err := decoder.Token()
		if extension := path.Ext(name); errors.Is(err, io.EOF) || err != nil && extension != ".xml" && extension != ".rels" {
			return nil
		} else if err != nil {
			return err
		}
		switch token := token.(type) {
		case xml.StartElement:
			if open = append(open, token.Name.Local); !s.count(open) {
				return errorf(0, "the workbook has too much besides its table; save the one sheet as CSV")
			}
			s.start(token, name)
		case xml.CharData:
			if len(open) > 0 && open[len(open)-1] == "v" {
				s.cell.value = string(token)
			}
		case xml.EndElement:
			if open = open[:len(open)-1]; token.Name.Local == "c" {
				s.endCell()
			}
		}
	}
}

// count charges an element, given with its ancestors, and reports whether it is within the limits.
func (s *surveyor) count(open []string) bool {
	switch root := open[0]; {
	case root == "worksheet" && len(open) > 4 && open[1] == "sheetData":
		s.cell.elements++
	case root == "sst" && open[len(open)-1] == "t": // it is charged with its parent
	case root == "sst" || root == "calcChain" || root == "worksheet" && open[len(open)-1] == "mergeCell":
		s.held++
	case root == "styleSheet" || root == "workbook" || root == "theme" || root == "Relationships" || root == "Types":
		s.styles++
	}
	return len(open) <= maxDepth && s.cell.elements <= maxCellElements && s.held <= maxHeldElements && s.styles <= maxStyleElements
}

func (s *surveyor) start(element xml.StartElement, part string) {
	attribute := func(name string) string {
		for _, a := range element.Attr {
			if a.Name.Local == name {
				return a.Value
			}
		}
		return ""
	}
	switch element.Name.Local {
	case "c":
		s.cell = cellState{reference: attribute("r"), isText: attribute("t") == "str" || attribute("t") == "inlineStr"}
	case "f":
		s.cell.hasFormula = true
	case "mergeCell":
		from, to, _ := strings.Cut(attribute("ref"), ":")
		column, row, err := excelize.CellNameToCoordinates(from)
		if _, lastRow, _ := excelize.CellNameToCoordinates(to); err == nil && lastRow > row && column <= MaxColumns {
			s.layout.merges[row] = append(s.layout.merges[row], merge{column - 1, lastRow})
		}
	case "sheet":
		if strings.HasPrefix(part, "xl/workbook") {
			s.sheetIDs[attribute("name")] = attribute("id")
		}
	case "Relationship":
		if strings.HasPrefix(part, "xl/_rels/workbook") {
			target := partName(attribute("Target"))
			if !path.IsAbs(target) {
				target = path.Join("/xl", target)
			}
			s.targets[attribute("Id")] = target[1:]
		}
	}
}

func (s *surveyor) endCell() {
	value := s.cell.value
	switch {
	case s.cell.isText:
		return
	case s.cell.hasFormula && value == "":
		value = uncalculated
	case !longNumber.MatchString(value):
		return
	}
	if column, row, err := excelize.CellNameToCoordinates(s.cell.reference); err == nil && column <= MaxColumns {
		s.held++
		s.layout.mends[row] = append(s.layout.mends[row], mend{column - 1, value})
	}
}
