// Package held lets a reader say which version of a document it already has, as
// If-None-Match does, so that a view that is costly to make need not be made.
package held

import "context"

type key struct{}

// With returns the context for one read. If the document still has this ETag, a
// usage that has checked the reader's rights may answer with a view that has no Doc.
func With(ctx context.Context, etag string) context.Context {
	return context.WithValue(ctx, key{}, etag)
}

// Is reports whether the reader has the version with this ETag.
func Is(ctx context.Context, etag string) bool {
	known, ok := ctx.Value(key{}).(string)
	return ok && known == etag
}
