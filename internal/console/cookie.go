package console

import (
	"encoding/base64"
	"encoding/json"
	"net/http"
	"time"
)

// Every cookie is sealed under its own name, so a browser can neither read one,
// nor make one, nor pass one off as another.

func (c *Console) cookie(name, path string) *http.Cookie {
	name = "csc-" + c.site + "-" + name
	switch path = c.prefix + path; {
	case c.secure && path == "/":
		name = "__Host-" + name
	case c.secure:
		name = "__Secure-" + name
	}
	if path == c.prefix+"/" && c.prefix != "" {
		path = c.prefix // which also covers the public URL as it is written
	}
	// Lax, because a log-in may come back from another site's provider.
	return &http.Cookie{Name: name, Path: path, Secure: c.secure, HttpOnly: true, SameSite: http.SameSiteLaxMode}
}

// setCookie sets one that ends with the browser if lifetime is 0.
func setCookie[T any](v *visit, name, path string, lifetime time.Duration, value T) {
	cookie := v.cookie(name, path)
	cookie.MaxAge = int(lifetime.Seconds())
	cookie.Value = v.sealText("cookie "+name, jsonOf(value))
	http.SetCookie(v.w, cookie)
}

func readCookie[T any](v *visit, name string) (T, bool) { return readCookieAt[T](v, name, "/") }

func readCookieAt[T any](v *visit, name, path string) (value T, ok bool) {
	for _, cookie := range v.r.CookiesNamed(v.cookie(name, path).Name) {
		if plain, ok := v.openText("cookie "+name, cookie.Value); ok {
			err := json.Unmarshal(plain, &value)
			return value, err == nil
		}
	}
	return value, false
}

func (v *visit) dropCookie(name, path string) {
	cookie := v.cookie(name, path)
	cookie.MaxAge = -1
	http.SetCookie(v.w, cookie)
}

// sealText seals what a browser keeps for us.
func (c *Console) sealText(label string, plain []byte) string {
	return base64.RawURLEncoding.EncodeToString(c.config.Seal.Seal("console "+label, plain))
}

func (c *Console) openText(label, text string) (plain []byte, ok bool) {
	sealed, err := base64.RawURLEncoding.DecodeString(text)
	if err == nil {
		plain, err = c.config.Seal.Open("console "+label, sealed)
	}
	return plain, err == nil
}

func jsonOf[T any](value T) []byte {
	encoded, _ := json.Marshal(value) // all our types encode
	return encoded
}
