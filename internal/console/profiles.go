package console

import (
	"reflect"
	"slices"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/apiclient"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// What a user's permission can be, besides following the template.
const (
	allowed = "allowed"
	barred  = "barred"
)

func (v *visit) permissions() ([]api.PermissionInfo, error) {
	all, err := get[api.Page[api.PermissionInfo]](v, "/permissions")
	return all.Items, err
}

func (v *visit) allTemplates() ([]api.Template, error) {
	return apiclient.List[api.Template](v.ctx, v.api, "/profile-templates", 0)
}

func showTemplates(v *visit) error {
	templates, err := v.allTemplates()
	if err != nil {
		return err
	}
	return render(v, "templates", "Profile templates", templates)
}

func createTemplate(v *visit) error {
	t, err := apiclient.Post[api.Template](v.ctx, v.api, "/profile-templates", api.NewTemplate{Name: v.field("name"), CopyOf: v.field("copy_of")})
	if err != nil {
		return err
	}
	return v.done(v.link("/template", "name", t.Name), "", "Created the template %s.", t.Name)
}

func (v *visit) templatePath() string {
	return v.named("profile-templates", "name")
}

type templateForm struct {
	api.Template
	ETag string
	Form []fieldset
}

func showTemplate(v *visit) (err error) {
	var f templateForm
	if f.Template, err = get[api.Template](v, v.templatePath(), apiclient.ETag(&f.ETag)); err != nil {
		return err
	}
	all, err := v.permissions()
	if err != nil {
		return err
	}
	permissions := fieldset{Title: "Permissions"}
	for _, p := range all {
		permissions.add(v, control{Kind: checkControl, Name: string(p.Name), Label: capital(p.Description), Value: checked(f.Settings.Permissions[p.Name])})
	}
	f.Form = append(fieldsets(v, profileLayout, f.Settings), permissions)
	return render(v, "template", label(f.Name), f)
}

func saveTemplate(v *visit) error {
	settings := api.ProfileSettings{Permissions: map[api.Permission]bool{}}
	if err := readAllEdits(v, profileLayout, &settings); err != nil {
		return err
	}
	all, err := v.permissions()
	if err != nil {
		return err
	}
	for _, p := range all {
		if value, changed := v.edited(string(p.Name)); changed {
			settings.Permissions[p.Name] = value != ""
		}
	}
	if _, err := apiclient.Patch[apiclient.None](v.ctx, v.api, v.templatePath(), api.TemplateChange{Settings: settings}, v.ifMatch()); err != nil {
		return err
	}
	return v.done(v.Here(), "", "Saved the template. Everybody on it has the new profile.")
}

func deleteTemplate(v *visit) error {
	t, err := get[api.Template](v, v.templatePath())
	if err != nil {
		return err
	}
	q, result := question{Title: "Delete the template " + t.Name + "?", Button: "Delete the template", Text: "The history keeps its settings."}, "Deleted"
	if t.BuiltIn {
		q, result = question{Title: "Reset the template " + t.Name + "?", Button: "Reset", Text: "Everybody on it gets the settings that the server came with."}, "Reset"
	}
	if !v.confirmed() {
		return v.ask(q)
	}
	if err := apiclient.Delete(v.ctx, v.api, v.templatePath(), v.ifMatch()); err != nil {
		return err
	}
	return v.done(v.link("/templates"), "", "%s the template %s.", result, t.Name)
}

type profileForm struct {
	api.UserProfile
	ETag string
	Form []fieldset
}

// showProfile has a control filled in only where the user differs from the template.
func showProfile(v *visit) error {
	return showUserTab(v, "user-profile", func(user) (f profileForm, err error) {
		if f.UserProfile, err = get[api.UserProfile](v, v.userPath("profile"), apiclient.ETag(&f.ETag)); err != nil {
			return f, err
		}
		templates, err := v.allTemplates()
		if err != nil {
			return f, err
		}
		f.Form = fieldsets(v, userProfileLayout, f.UserProfile)
		choice := &f.Form[0].Controls[0]
		choice.Kind, choice.Placeholder = choiceControl, "The default for their role"
		for _, t := range templates {
			choice.Options = append(choice.Options, t.Name)
		}
		for _, set := range fieldsets(v, profileLayout, f.Settings) {
			for i, c := range set.Controls {
				effective, _ := fieldOf(reflect.ValueOf(f.Effective), c.Name)
				if set.Controls[i].Placeholder = "As the template"; c.Was == "" {
					set.Controls[i].Placeholder = textOf(effective)
				}
			}
			f.Form = append(f.Form, set)
		}
		permissions, err := v.ownPermissions(f.UserProfile)
		f.Form = append(f.Form, permissions)
		return f, err
	})
}

func (v *visit) ownPermissions(profile api.UserProfile) (fieldset, error) {
	all, err := v.permissions()
	set := fieldset{Title: "Permissions", Folded: len(profile.Settings.Permissions) == 0}
	for _, p := range all {
		c := control{Kind: choiceControl, Name: string(p.Name), Label: capital(p.Description), Options: []string{allowed, barred}, Placeholder: "As the template"}
		state := barred
		if profile.Effective.Permissions[p.Name] {
			state = allowed
		}
		if own, differs := profile.Settings.Permissions[p.Name]; !differs {
			c.Placeholder += ": " + state
		} else if c.Value = barred; own {
			c.Value = allowed
		}
		set.add(v, c)
	}
	return set, err
}

func saveProfile(v *visit) (err error) {
	edit := api.UserProfileChange{Settings: api.ProfileSettings{Permissions: map[api.Permission]bool{}}}
	if err := readAllEdits(v, userProfileLayout, &edit); err != nil {
		return err
	}
	if edit.Inherit, err = readEdits(v, profileLayout, &edit.Settings); err != nil {
		return err
	}
	all, err := v.permissions()
	if err != nil {
		return err
	}
	for _, p := range all {
		if value, changed := v.edited(string(p.Name)); changed && value == "" {
			edit.Inherit = append(edit.Inherit, string(p.Name))
		} else if changed {
			edit.Settings.Permissions[p.Name] = value == allowed
		}
	}
	if _, err := apiclient.Patch[apiclient.None](v.ctx, v.api, v.userPath("profile"), edit, v.ifMatch()); err != nil {
		return err
	}
	return v.done(v.Here(), v.watchProfile(), "Saved the profile.")
}

// watchProfile follows the user's first profile. The change is made by now, so
// failing to find it only costs the count.
func (v *visit) watchProfile() watch {
	if v.config.DB.Sync(v.ctx) != nil {
		return ""
	}
	served, _ := get[api.Page[api.ServedDocument]](v, v.userPath("documents"))
	for _, d := range served.Items {
		if d.Kind == "user-profile" {
			return watchDocument(d.Path)
		}
	}
	return ""
}

// radio is what a user's radio would be served, with one document opened.
type radio struct {
	Documents []api.ServedDocument
	Open      api.ServedDocument
	Outline   []outlineRow
}

func showRadio(v *visit) error {
	return showUserTab(v, "user-radio", func(user) (r radio, err error) {
		served, err := get[api.Page[api.ServedDocument]](v, v.userPath("documents"), v.pass("device"))
		if r.Documents = served.Items; err != nil || len(r.Documents) == 0 {
			return r, err
		}
		wanted := v.Query.Get("document")
		r.Open = r.Documents[max(0, slices.IndexFunc(r.Documents, func(d api.ServedDocument) bool {
			return d.Path == wanted || wanted == "" && d.Kind == "user-profile"
		}))]
		doc, err := xmltree.Parse([]byte(r.Open.Content))
		if err == nil {
			r.Outline = outline(doc.Root)
		}
		return r, err
	})
}
