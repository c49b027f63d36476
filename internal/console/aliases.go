package console

import (
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/apiclient"
)

func showAliases(v *visit) error {
	aliases, err := list[api.FunctionalAlias](v, "/functional-aliases")
	if err != nil {
		return err
	}
	return render(v, "aliases", "Functional aliases", aliases)
}

func createAlias(v *visit) error {
	a, err := apiclient.Post[api.FunctionalAlias](v.ctx, v.api, "/functional-aliases", api.FunctionalAlias{ID: v.field("id")})
	if err != nil {
		return err
	}
	return v.done(v.link("/alias", "id", a.ID), "", "Created %s. Now say who may activate it.", v.short(a.ID))
}

func (v *visit) aliasPath() string { return v.named("functional-aliases", "id") }

func showAlias(v *visit) error {
	var etag string
	a, err := get[api.FunctionalAlias](v, v.aliasPath(), apiclient.ETag(&etag))
	if err != nil {
		return err
	}
	return render(v, "alias", v.short(a.ID), struct {
		ID, ETag string
		Form     []fieldset
	}{a.ID, etag, fieldsets(v, aliasLayout, a)})
}

func saveAlias(v *visit) error {
	var edit api.FunctionalAliasChange
	if err := readAllEdits(v, aliasLayout, &edit); err != nil {
		return err
	}
	if _, err := apiclient.Patch[apiclient.None](v.ctx, v.api, v.aliasPath(), edit, v.ifMatch()); err != nil {
		return err
	}
	return v.done(v.Here(), "", "Saved the alias.")
}

func deleteAlias(v *visit) error {
	name := v.short(v.Query.Get("id"))
	if !v.confirmed() {
		return v.ask(question{Title: "Delete the alias " + name + "?", Button: "Delete the alias", Text: "It leaves the profile of everybody who may activate it."})
	}
	if err := apiclient.Delete(v.ctx, v.api, v.aliasPath(), v.ifMatch()); err != nil {
		return err
	}
	return v.done(v.link("/aliases"), "", "Deleted the alias %s.", name)
}
