package console

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"encoding/hex"
	"html/template"
	"io/fs"
	"net/http"
	"strings"
	"time"
)

//go:embed templates static
var files embed.FS

const assetPath = "/console/static/"

type asset struct {
	content []byte
	version string
}

func (c *Console) loadFiles() error {
	entries, err := fs.ReadDir(files, "static")
	if err != nil {
		return err
	}
	c.assets = map[string]asset{}
	for _, entry := range entries {
		content, err := fs.ReadFile(files, "static/"+entry.Name())
		if err != nil {
			return err
		}
		sum := sha256.Sum256(content)
		c.assets[entry.Name()] = asset{content, hex.EncodeToString(sum[:6])}
	}
	c.templates, err = template.New("").Funcs(template.FuncMap{
		"link":   c.link,
		"asset":  func(name string) string { return c.link(assetPath+name, "v", c.assets[name].version) },
		"domain": func() string { return c.config.Domain },
		"ours":   c.ours,
		"short":  c.short, "when": c.when, "join": strings.Join,
		"number": number, "count": count, "sentence": sentence, "label": label,
		"watchGroup": watchGroup, "watchKeys": watchKeys, "watchDocument": watchDocument,
	}).ParseFS(files, "templates/*.html")
	return err
}

func (c *Console) serveAsset(w http.ResponseWriter, r *http.Request, name string) {
	a, ok := c.assets[name]
	if !ok {
		http.NotFound(w, r)
		return
	}
	// During an upgrade, a page of one version may ask a node of another.
	if r.URL.Query().Get("v") == a.version {
		w.Header().Set("Cache-Control", "max-age=31536000, immutable")
	} else {
		w.Header().Set("Cache-Control", "no-store")
	}
	http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(a.content))
}
