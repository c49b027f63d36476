package console

import (
	"cmp"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/apiclient"
	"github.com/mcx-csc/csc/internal/org"
)

// service returns the one that the page is about, and its form.
func (v *visit) service() (string, layout) {
	name := cmp.Or(v.Query.Get("service"), string(org.MCPTT))
	return name, serviceLayouts[name]
}

type serviceForm struct {
	api.ServiceConfiguration
	Services []org.Service
	ETag     string
	Form     []fieldset
}

func showService(v *visit) (err error) {
	name, l := v.service()
	f := serviceForm{Services: org.Services}
	if f.ServiceConfiguration, err = get[api.ServiceConfiguration](v, apiclient.Path("service-settings", name), apiclient.ETag(&f.ETag)); err != nil {
		return err
	}
	f.Form = fieldsets(v, l, f.Settings)
	return render(v, "services", "Service settings", f)
}

func saveService(v *visit) error {
	name, l := v.service()
	var edit api.ServiceChange
	if err := readAllEdits(v, l, &edit.Settings); err != nil {
		return err
	}
	saved, err := apiclient.Patch[api.ServiceConfiguration](v.ctx, v.api, apiclient.Path("service-settings", name), edit, v.ifMatch())
	if err != nil {
		return err
	}
	return v.done(v.Here(), watchDocument(saved.Document), "Saved the settings.")
}
