// Package redact keeps secrets out of logs and error messages.
package redact

// A Value holds a secret where reflection cannot reach it, so that no verb of
// fmt, no slog handler and no encoder can print it, however deeply it is
// nested. The zero Value holds the zero T.
type Value[T any] struct{ get func() *T }

// New wraps a copy of a secret.
func New[T any](secret T) Value[T] { return Value[T]{func() *T { return &secret }} }

// Get returns the secret, which the caller must not change.
func (v Value[T]) Get() *T {
	if v.get == nil {
		return new(T)
	}
	return v.get()
}
