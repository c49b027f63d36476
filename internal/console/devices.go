package console

import (
	"regexp"
	"strings"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/apiclient"
)

// A device master configures a set of radios, whoever uses them.

const defaultMaster = "default"

var (
	radiosSetting = setting{"radios", "Radios", "One on each line: a model (35875810), one of its radios (35875810-123456), " +
		"a range of them (35875810-100000-199999), or an instance ID (urn:…)."}
	imeiRange = regexp.MustCompile(`^(\d{8})(?:[- ]?(\d{6})(?:-(\d{6})|[- ]?\d)?)?$`)
)

func radiosText(radios []api.Radios) string {
	lines := make([]string, len(radios))
	for i, r := range radios {
		if r.LastSerial == r.FirstSerial {
			r.LastSerial = ""
		}
		lines[i] = r.InstanceID + strings.TrimRight(r.TAC+"-"+r.FirstSerial+"-"+r.LastSerial, "-")
	}
	return strings.Join(lines, "\n")
}

// parseRadios also takes a whole IMEI, whose check digit it drops.
func parseRadios(text string) (*[]api.Radios, error) {
	radios := []api.Radios{}
	for _, line := range splitList(text, "\r\n") {
		if m := imeiRange.FindStringSubmatch(line); m != nil {
			radios = append(radios, api.Radios{TAC: m[1], FirstSerial: m[2], LastSerial: m[3]})
		} else if strings.Contains(line, ":") {
			radios = append(radios, api.Radios{InstanceID: line})
		} else {
			return nil, faultAt(radiosSetting, "“"+line+"” is no IMEI, model, range or instance ID")
		}
	}
	return &radios, nil
}

func showMasters(v *visit) error {
	masters, err := list[api.DeviceMaster](v, "/device-masters")
	if err != nil {
		return err
	}
	return render(v, "devices", "Devices", struct {
		listing[api.DeviceMaster]
		Hint string
	}{masters, radiosSetting.hint})
}

func createMaster(v *visit) (err error) {
	in := api.DeviceMaster{Name: v.field("name")}
	if in.Radios, err = parseRadios(v.form.Get("radios")); err != nil {
		return err
	}
	m, err := apiclient.Post[api.DeviceMaster](v.ctx, v.api, "/device-masters", in)
	if err != nil {
		return err
	}
	return v.done(v.link("/device", "name", m.Name), "", "Created the set %s.", m.Name)
}

func (v *visit) masterPath() string { return v.named("device-masters", "name") }

// radioSettings returns the section of a master that the page is about, or nil for the initial one.
func (v *visit) radioSettings(m *api.DeviceMasterChange) **api.RadioSettings {
	switch v.Query.Get("service") {
	case "mcptt":
		return &m.MCPTT
	case "mcvideo":
		return &m.MCVideo
	}
	return nil
}

type masterForm struct {
	api.DeviceMaster
	ETag string
	Form []fieldset
	// Lacking is whether the master leaves this section to others.
	Lacking bool
}

func showMaster(v *visit) (err error) {
	var f masterForm
	if f.DeviceMaster, err = get[api.DeviceMaster](v, v.masterPath(), apiclient.ETag(&f.ETag)); err != nil {
		return err
	}
	if section := v.radioSettings(&f.DeviceMasterChange); section != nil {
		f.Form, f.Lacking = fieldsets(v, radioLayout, valueOf(*section)), *section == nil
		return render(v, "device", f.Name, f)
	}
	if f.Name != defaultMaster {
		covers := fieldset{Title: "The radios in this set"}
		covers.add(v, control{Kind: linesControl, Name: radiosSetting.name, Label: radiosSetting.label, Hint: radiosSetting.hint, Value: radiosText(valueOf(f.Radios))})
		f.Form = append(f.Form, covers)
	}
	f.Form, f.Lacking = append(f.Form, fieldsets(v, initialLayout, valueOf(f.Initial))...), f.Initial == nil
	return render(v, "device", f.Name, f)
}

// editedSection returns the edits to a section, or nil if there are none: an
// empty one would make the master take that section over.
func editedSection[T comparable](v *visit, l layout) (*T, error) {
	var edits, none T
	if err := readAllEdits(v, l, &edits); err != nil || edits == none {
		return nil, err
	}
	return &edits, nil
}

func saveMaster(v *visit) (err error) {
	var edit api.DeviceMasterChange
	if text, changed := v.edited(radiosSetting.name); changed {
		if edit.Radios, err = parseRadios(text); err != nil {
			return err
		}
	}
	if section := v.radioSettings(&edit); section != nil {
		*section, err = editedSection[api.RadioSettings](v, radioLayout)
	} else {
		edit.Initial, err = editedSection[api.InitialSettings](v, initialLayout)
	}
	if err != nil {
		return err
	}
	if _, err := apiclient.Patch[apiclient.None](v.ctx, v.api, v.masterPath(), edit, v.ifMatch()); err != nil {
		return err
	}
	return v.done(v.Here(), "", "Saved the settings.")
}

func deleteMaster(v *visit) error {
	name := v.Query.Get("name")
	q, result := question{Title: "Delete the set " + name + "?", Button: "Delete the set", Text: "Its radios get the settings of the next set that covers them."}, "Deleted"
	if name == defaultMaster {
		q, result = question{Title: "Reset the default settings?", Button: "Reset", Text: "Radios in no other set get the settings that the server came with."}, "Reset"
	}
	if !v.confirmed() {
		return v.ask(q)
	}
	if err := apiclient.Delete(v.ctx, v.api, v.masterPath(), v.ifMatch()); err != nil {
		return err
	}
	return v.done(v.link("/devices"), "", "%s the set %s.", result, name)
}
