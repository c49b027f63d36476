-- +goose Up
-- The console's sessions. A browser's cookie names its row; the tokens are here
-- so that all its tabs, on all nodes, take turns with one rotating refresh token.
CREATE TABLE console_sessions (
    id      bytea PRIMARY KEY, -- SHA-256 of the secret in the cookie
    tokens  sealed NOT NULL,
    expires timestamptz NOT NULL
);
